"""The Jodrell Bank monthly Crab ephemeris (Lyne, Pritchard and Graham-Smith), in its CGRO layout.

A row's t0geo is the arrival of a pulse at the *geocentre*, in UTC and at infinite frequency. Its frequencies belong
to the barycentre, at the whole part of t0geo in TDB.
"""

import dataclasses
import math
import re
from fractions import Fraction

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.text import content_lines
from odkit.measurement.pulsar.barycenter import from_geocenter
from odkit.pulsars.monthly import MAX_PIECES, Piece, joined
from odkit.pulsars.par_values import parse_number
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.timing import TimingModel

_ROW = re.compile(r"^[ \t]*0531\+21[ \t]+\d\d[ \t]", re.MULTILINE)


def is_crab_ephemeris(text: str) -> bool:
    return _ROW.search(text) is not None


def crab_model(text: str, source: str, ephemeris: Ephemeris) -> TimingModel:
    lines = [(number, line.split()) for number, line in content_lines(text) if not line.startswith(("PSR", "---"))]
    if not 0 < len(lines) <= MAX_PIECES:
        raise InputError(f"must hold 1 to {MAX_PIECES} rows", source)
    rows = sorted((_row(fields, lines[0][1], source, number) for number, fields in lines), key=lambda row: row[2])
    place, days = lines[0][1], [math.floor(row[2]) for row in rows]
    position = {"RAJ": ":".join(place[1:4]), "DECJ": ":".join(place[4:7])}
    model = timing_model({"PSR": "B0531+21", "F0": "30", "PEPOCH": str(days[0]), **position}, source)
    arrivals = from_geocenter(model, [Epoch.from_mjd(row[2], "UTC") for row in rows], ephemeris)
    pieces = [  # a row's last day is included
        Piece(day, float(start), float(stop + 1), arrival - Epoch.from_mjd(day, "TDB"), (f0, f1, f2))
        for day, arrival, (start, stop, _, f0, f1, f2) in zip(days, arrivals, rows, strict=True)
    ]
    span = min(piece.start_mjd for piece in pieces), max(piece.stop_mjd for piece in pieces)
    # The rows were fitted under DE200, but a geocentric arrival time belongs to whichever ephemeris carries it.
    return dataclasses.replace(
        model, rotation=joined(source, pieces), carried_with=ephemeris.name, valid_mjd=span, phase_zero_doubt=""
    )


def _row(fields: list[str], first: list[str], source: str, line: int) -> list[Fraction]:
    """The first and last MJD, t0geo, and the frequency with two derivatives."""
    values = [value for field in fields[7:13] if (value := parse_number(field)) is not None]
    if len(values) == 6 and fields[:7] == first[:7]:
        start, stop, arrival, f0, f1, f2 = values
        if 41_317 <= start <= arrival <= stop + 1 < 100_000 and 25 < f0 < 35 and max(abs(f1), abs(f2)) < 1e-8:
            return values
    layout = "0531+21, the same position as in the first row, MJD1, MJD2, t0geo, f0, f1 and f2"
    raise InputError(f"is not a row of the Crab ephemeris; give {layout}", source, f"line {line}")
