"""Resolves a detector's table into a head, reading its area curve."""

import numpy as np

from odkit.errors import InputError
from odkit.io.tables.detector_files import area_fault, read_area
from odkit.measurement.pulsar.detector import AreaCurve, Head, Rates
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.noise import Signal
from odkit.pulsars.catalogue import CataloguePulsar


def head_of(table: Detector) -> Head:
    """One head of the detector, with its preset's values for the keys that are left out."""
    return table.head(_area_curve(table.with_preset()))


def _area_curve(table: Detector) -> AreaCurve | None:
    """The detector's own curve, if it has one."""
    if table.area_file:
        return read_area(table.area_file)
    if table.area_table is None:
        return None
    if fault := area_fault(np.reshape(table.area_table, (-1, 2))):
        raise InputError(fault, place="detector.area_table")
    return AreaCurve.from_rows(table.area_table)


def catalogue_signal(head: Head, pulsar: CataloguePulsar) -> Signal:
    """The photons that a head gets from a pulsar of the catalogue."""
    rates = Rates(pulsar.pulsed_rate, pulsar.background_rate, pulsar.steady_rate)
    return Signal(pulsar.profile, *head.counts(rates, pulsar.spectrum))
