"""The Jodrell Bank monthly Crab ephemeris (Lyne, Pritchard and Graham-Smith), in its CGRO layout.

A row's t0geo is the arrival of a pulse at the *geocentre*, in UTC and at infinite frequency. Its frequencies belong
to the barycentre, at the whole part of t0geo in TDB.
"""

import dataclasses
import math
import re
from fractions import Fraction
from typing import NamedTuple

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.text import content_lines
from odkit.measurement.pulsar.barycenter import from_geocenter
from odkit.pulsars.monthly import MAX_PIECES, SpinPiece, joined
from odkit.pulsars.par_values import parse_number
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.timing import TimingModel

_ROW = re.compile(r"^[ \t]*0531\+21[ \t]+\d\d[ \t]", re.MULTILINE)


class _CgroRow(NamedTuple):
    """The numbers that follow the pulsar's name and position."""

    first_mjd: Fraction
    last_mjd: Fraction  # this day is included
    arrival_mjd: Fraction  # t0geo
    f0: Fraction
    f1: Fraction
    f2: Fraction

    @property
    def is_plausible(self) -> bool:
        dates_are_in_order = 41_317 <= self.first_mjd <= self.arrival_mjd <= self.last_mjd + 1 < 100_000  # from 1972
        return dates_are_in_order and 25 < self.f0 < 35 and max(abs(self.f1), abs(self.f2)) < 1e-8

    def piece(self, arrival: Epoch) -> SpinPiece:
        """Its rotation, given when its pulse reached the barycentre."""
        day = math.floor(self.arrival_mjd)
        arrival_s = arrival - Epoch.from_mjd(day, "TDB")
        return SpinPiece(day, float(self.first_mjd), float(self.last_mjd + 1), arrival_s, (self.f0, self.f1, self.f2))


def is_crab_ephemeris(text: str) -> bool:
    return _ROW.search(text) is not None


def crab_model(text: str, source: str, ephemeris: Ephemeris) -> TimingModel:
    """The Crab's timing model from the text of a file. ``ephemeris`` carries each row's pulse to the barycentre."""
    lines = [(number, line.split()) for number, line in content_lines(text) if not line.startswith(("PSR", "---"))]
    if not 0 < len(lines) <= MAX_PIECES:
        raise InputError(f"must hold 1 to {MAX_PIECES} rows", source)
    _, first = lines[0]
    rows = [_row(fields, first, source, number) for number, fields in lines]
    rows.sort(key=lambda row: row.arrival_mjd)
    position = {"RAJ": ":".join(first[1:4]), "DECJ": ":".join(first[4:7])}
    first_day = math.floor(rows[0].arrival_mjd)
    model = timing_model({"PSR": "B0531+21", "F0": "30", "PEPOCH": str(first_day), **position}, source)
    arrivals = from_geocenter(model, [Epoch.from_mjd(row.arrival_mjd, "UTC") for row in rows], ephemeris)
    pieces = [row.piece(arrival) for row, arrival in zip(rows, arrivals, strict=True)]
    span = min(piece.start_mjd for piece in pieces), max(piece.stop_mjd for piece in pieces)
    # The rows were fitted under DE200, but a geocentric arrival time belongs to whichever ephemeris carries it.
    return dataclasses.replace(
        model, rotation=joined(source, pieces), carried_with=ephemeris.name, valid_mjd=span, phase_zero_doubt=""
    )


def _row(fields: list[str], first: list[str], source: str, line: int) -> _CgroRow:
    """Read one line's fields, whose name and position must be those of the ``first`` line."""
    values = [value for field in fields[7:13] if (value := parse_number(field)) is not None]
    if len(values) == len(_CgroRow._fields) and fields[:7] == first[:7]:
        row = _CgroRow(*values)
        if row.is_plausible:
            return row
    layout = "0531+21, the same position as in the first row, MJD1, MJD2, t0geo, f0, f1 and f2"
    raise InputError(f"is not a row of the Crab ephemeris; give {layout}", source, f"line {line}")
