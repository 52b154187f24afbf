"""A TDM's measurements as the reader gives them, and as the stations' channels keep them."""

import math
import zlib
from collections import defaultdict
from typing import NamedTuple

from odkit.astro.time import Epoch
from odkit.errors import InputError, warn
from odkit.measurement.left_out import LeftOut, LeftOutLines, nothing_to_model
from odkit.measurement.model import MAX_DURATION_S
from odkit.measurement.radio.cycles import RadioCarrier
from odkit.measurement.radio.light_time import RECEIVES
from odkit.measurement.radio.link import Tag
from odkit.measurement.radio.tables import DELTA_DOR, KINDS, ONE_WAY_KINDS, THREE_WAY_KINDS
from odkit.measurement.setting import Setting

NEEDS_A_CLOCK = "one-way data see the onboard clock; add a [clock] table"
TDM_FIELDS = ("value", *Tag._fields)
"""What a result keeps of each measurement, as its variable ``tdm_row``."""
_EPOCH_ROUNDING_S = 1e-2  # a tag may be so far before the epoch

Records = dict[tuple[tuple[int, ...], str], list[tuple[Tag, float]]]
"""Tags and values in order of time, by their stations' numbers and their kind."""


class Meaning(NamedTuple):
    """What one keyword in one segment of a TDM measures. A value is ``scale`` times the file's, plus ``offset``.

    That is in SI, unless a ``carrier`` has still to convert it from hertz or range units.
    """

    stations: tuple[int, ...]  # their numbers; of three-way data, the receiver's is first
    kind: str
    unit: str
    scale: float
    offset: float = 0.0
    shift_s: float = 0.0  # from the tag to the antenna's time, and to the start of a count
    count_s: float = 0.0
    sign: float = RECEIVES
    aboard: bool = False
    modulus: float = math.inf
    equinox: bool = False
    bands: tuple[str, str] = ("", "")  # up and down, where they are known
    carrier: RadioCarrier | None = None

    @property
    def is_in_cycles(self) -> bool:
        """Whether its values are frequencies or range units."""
        return self.carrier is not None and self.carrier.form != "steady"


class TdmRow(NamedTuple):
    meaning: Meaning
    time: Epoch
    value: float
    line: int


def read_records(setting: Setting, baselines: list[tuple[int, ...]]) -> tuple[Records, list[RadioCarrier]]:
    """Return the measurements of the scenario's TDM, and the carriers that their tags point to."""
    scenario = setting.scenario
    path = scenario.measurements.tdm
    names = [station.name for station in scenario.station]
    records: Records = defaultdict(list)
    carriers = list[RadioCarrier]()
    left_out = LeftOutLines()
    for row in setting.load.tdm(path, names, scenario.tracking.round_trip):
        meaning = row.meaning
        origin = setting.frame.reading if meaning.aboard else setting.frame.epoch
        seconds = float(row.time - origin) + meaning.shift_s
        objection = _objection(setting, meaning, seconds, baselines)
        is_dispensable = meaning.is_in_cycles or meaning.kind in THREE_WAY_KINDS  # files carry them beside other data
        if objection and is_dispensable:
            left_out.add(meaning.kind.replace("_", " "), LeftOut(objection), row.line)
            continue
        if objection:
            raise InputError(objection, path, f"line {row.line}")
        tag = _tag(row, seconds)
        if meaning.carrier:
            tag = tag._replace(carrier=len(carriers))
            carriers.append(meaning.carrier)
        records[meaning.stations, meaning.kind].append((tag, row.value))

    if not records:
        raise nothing_to_model(path, str(left_out))
    if left_out:
        warn(f"{path}: left out: {left_out}")
    return {key: sorted(own, key=_order) for key, own in records.items()}, carriers


def _order(record: tuple[Tag, float]) -> tuple:
    tag, _ = record
    return tag.seconds, tag.count_s, tag.band, tag


def _tag(row: TdmRow, seconds: float) -> Tag:
    meaning = row.meaning
    band = zlib.crc32("/".join(meaning.bands).encode(errors="replace")) if any(meaning.bands) else 0
    return Tag(
        seconds=seconds,
        count_s=meaning.count_s,
        sign=meaning.sign,
        aboard=meaning.aboard,
        modulus=meaning.modulus,
        equinox=meaning.equinox,
        line=row.line,
        band=band,
        written=row.value if meaning.is_in_cycles else 0.0,
    )


def _objection(setting: Setting, meaning: Meaning, seconds: float, baselines: list[tuple[int, ...]]) -> str:
    """Return why the scenario cannot use a measurement, or else ``""``."""
    scenario = setting.scenario
    kind = meaning.kind
    station = scenario.station[meaning.stations[0]]
    if kind == DELTA_DOR and meaning.stations not in baselines:
        pair = ", ".join(f'"{scenario.station[number].name}"' for number in meaning.stations)
        return f"this DOR has no sigma; add a [[baseline]] table with stations = [{pair}] and sigma_s"
    if kind != DELTA_DOR and not station.sigma(kind):
        return f"this measurement has no sigma; give the station {station.name} its {KINDS[kind].sigma_key}"
    if kind in ONE_WAY_KINDS and scenario.clock is None:
        return NEEDS_A_CLOCK
    if seconds + meaning.count_s < -_EPOCH_ROUNDING_S:
        return f"this measurement is before the epoch, {setting.frame.epoch}; start earlier, or remove it"
    if seconds > MAX_DURATION_S:
        return "this measurement is over 50 years after the epoch; check its year, and the epoch's"
    return ""
