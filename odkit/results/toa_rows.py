"""A run's TOAs as rows of a TOA file: kept in its dataset, and taken out again to be saved or flown once more."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np
import xarray as xr

from odkit.astro.time import Epoch
from odkit.estimation.ekf import Observed
from odkit.io.timing.toa_details import ToaDetail
from odkit.io.timing.toas import SIGMA_RANGE_S, Toas
from odkit.measurement.model import Intervals, Observation
from odkit.measurement.pulsar.folded import FoldedToa
from odkit.mission.folded_toas import Quadrature, is_folded, quadratures
from odkit.mission.mission import Mission
from odkit.mission.timeline import STEPS_IN_A_PIECE
from odkit.platforms.member import FIRST
from odkit.results.orbit_figures import Variables

_FIELDS = (*FoldedToa._fields, "sigma_s")
_PICOSECONDS = 12  # the decimals of a time in the file


def recorded_toas(mission: Mission) -> dict[int, FoldedToa]:
    """The TOAs of a run on a file, by their numbers, if any stands for an exposure. A plain one has no mean phase."""
    if not any(map(is_folded, mission.plan)):
        return {}
    toas = {}
    for number, seen in enumerate(mission.plan):
        if is_folded(seen):
            toas[number] = seen.detail
        elif mission.system.channels[seen.channel].source is not None:
            toas[number] = FoldedToa(seen.fraction, math.nan, math.nan, usable=True)
    return toas


def _pieces(observation: Observation, quadrature: Quadrature) -> Intervals:
    """An observation's intervals, cut as its quadrature has them."""
    if not quadrature.points:
        return [(observation.end, observation.end)]
    times = [point.seconds for point in quadrature.points]
    pieces = Intervals()
    for start, end in observation.intervals:
        edges = [time for time in times if start <= time <= end][::STEPS_IN_A_PIECE]
        pieces += pairwise(edges)
    return pieces


def toa_variables(mission: Mission, toas: Mapping[int, FoldedToa], observed: Sequence[Observed]) -> Variables:
    """``toa_row`` has each TOA's fields, and NaN for other measurements. ``toa_span`` has a row for each span."""
    if not toas:
        return {}
    rows = np.full((len(mission.plan), len(_FIELDS)), np.nan)
    spans = []
    for quadrature in quadratures(mission.steps, toas):
        number = quadrature.measure.number
        rows[number] = *toas[number], observed[number].sigma[0]
        spans += [(number, *piece) for piece in _pieces(mission.plan[number], quadrature)]
    return {
        "toa_row": (("measurement", "toa_field"), rows),
        "toa_field": ("toa_field", list(_FIELDS)),
        "toa_span": (("span", "span_field"), np.array(spans)),
        "span_field": ("span_field", ["measurement", "start_s", "end_s"]),
    }


def toas_of(dataset: xr.Dataset, craft: str = FIRST.name) -> Toas:
    """The TOAs of one spacecraft that a dataset keeps, in the order in which they were flown."""
    reading = Epoch.parse(dataset.attrs["reading"])
    spans = defaultdict[int, Intervals](list)
    for number, start, end in dataset.toa_span.values.tolist():
        spans[round(number)].append((start, end))
    aboard = dataset.aboard.values if "aboard" in dataset.coords else np.full(len(dataset.seconds), FIRST.name)
    numbers = [number for number in spans if aboard[number] == craft]
    prefix = "" if craft == FIRST.name else f"{craft}_"
    pulsars = [name.removeprefix(prefix) for name in dataset.pulsar.values[numbers].tolist()]
    columns = {name: dataset.toa_row.sel(toa_field=name).values[numbers] for name in _FIELDS}
    sigma_s = np.nan_to_num(columns.pop("sigma_s"), nan=math.inf).clip(*SIGMA_RANGE_S)

    times = []
    details: list[ToaDetail | None] = []
    for place, number in enumerate(numbers):
        toa = FoldedToa(**{name: column[place].item() for name, column in columns.items()})
        _, end = spans[number][-1]
        time = Epoch(round((reading + end + toa.pulse_s).seconds, _PICOSECONDS), reading.scale)
        times.append(time)
        details.append(None if math.isnan(toa.mean_phase) else _detail(toa, spans[number], time - reading))
    return Toas(pulsars, times, sigma_s, [0] * len(numbers), details)


def _detail(toa: FoldedToa, spans: Intervals, seconds: Fraction) -> ToaDetail:
    """A TOA's further cells, which count from its own time, ``seconds`` after the epoch."""
    from_time = tuple((Fraction(start) - seconds, Fraction(end) - seconds) for start, end in spans)
    pulse_number = None if math.isnan(toa.pulse_number) else round(toa.pulse_number)
    return ToaDetail(from_time, toa.mean_phase, pulse_number, bool(toa.usable))
