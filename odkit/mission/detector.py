"""Resolves a scenario's detector, with its preset and its files."""

import math

import numpy as np

from odkit.errors import InputError
from odkit.io.tables.detector_files import area_fault, read_area
from odkit.measurement.pulsar.detector import PRESETS, AreaCurve, Head, Rates
from odkit.measurement.pulsar.noise import Signal
from odkit.pulsars.catalogue import REFERENCE_AREA_CM2, CataloguePulsar
from odkit.scenario.sensing_tables import Detector

_REPLACED_BY = {"area_table": "area_file"}


def with_preset(table: Detector) -> Detector:
    """The table, with its preset's value for each key that it leaves out."""
    values = PRESETS[table.preset] if table.preset else {}
    left_out = [key for key in values if getattr(table, key) is getattr(table, _REPLACED_BY.get(key, key)) is None]
    return table.model_copy(update={key: values[key] for key in left_out})


def head_of(table: Detector) -> Head:
    table, curve = with_preset(table), None
    if table.area_file:
        curve = read_area(table.area_file)
    elif table.area_table is not None:
        if fault := area_fault(np.reshape(table.area_table, (-1, 2))):
            raise InputError(fault, place="detector.area_table")
        curve = AreaCurve.from_rows(table.area_table)
    head = Head(
        table.area_scale * table.area_cm2 / REFERENCE_AREA_CM2,
        curve,
        (table.band_kev[0], table.band_kev[1]) if table.band_kev else None,
        table.field_of_view_arcmin2,
        table.particle_per_s,
        table.background_scale,
        table.dead_time_s or 0.0,
        1.0 if table.duty_period_s else table.duty_cycle,
        math.hypot(table.timestamp_sigma_s, (table.time_resolution_s or 0.0) / math.sqrt(12)),
    )
    if head.band and not head.area.counts(np.ones_like, head.band):
        cause = (
            f"the detector has no area there; choose a band within {head.area.kev[0]:g} to {head.area.kev[-1]:g} keV"
        )
        raise InputError(cause, place="detector.band_kev")
    return head


def catalogue_signal(head: Head, pulsar: CataloguePulsar) -> Signal:
    rates = Rates(pulsar.pulsed_rate, pulsar.background_rate, pulsar.steady_rate)
    return Signal(pulsar.profile, *head.counts(rates, pulsar.spectrum))
