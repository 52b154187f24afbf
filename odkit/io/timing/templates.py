"""Template files: odkit's own, any table of a profile, and lists of Gaussians in PRESTO's layout."""

import math
import re

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.atomic import write_text
from odkit.io.tables.number_table import numbers_in, parse_number_table
from odkit.io.tables.table import NUMBER
from odkit.io.text import PathLike, content_lines, parse_number, plain, read_text
from odkit.photons.fitting.template import MAX_HARMONICS, Template, harmonics_above_noise, pulsed_part
from odkit.pulsars.profile import Profile

_VERSION = 1
_NUMBERS = ("model_phase", "phase_sigma", "pulsed_rate", "background_rate")
_NOTE = re.compile(
    rf"^[ \t]*\"?# *(odkit_template|harmonics|pulsar|{'|'.join(_NUMBERS)})[ \t]*=[ \t]*(\S+)", re.MULTILINE
)
_GAUSSIAN = re.compile(r"(phas|fwhm|ampl)(\d{1,3})\s*=\s*(\S+)", re.IGNORECASE | re.ASCII)
_COLUMNS = {"phase": r"(pulse_)?phases?(_cycles?)?", "profile": r"(profile|counts|rate|values?|flux|intensity)"}
_MAX_BYTES = 16 * 2**20
_LARGEST = 1e30
_FINELY_BINNED = 64  # with fewer bins, no harmonic is high enough to hold only noise
_UNEVENNESS = 0.1  # of a step: what rounding may do to evenly spaced phases
_FWHM_SIGMAS = math.sqrt(8 * math.log(2))


def read_template(path: PathLike, pulsar: str | None = None) -> Profile:
    """The pulsed part of the shape, with unit mean, against the timing model's phase."""
    template = read_template_file(path)
    if pulsar:
        template.warn_if_not_of(pulsar)
    return template.profile


def read_template_file(path: PathLike) -> Template:
    """Read a template in any of the layouts, with the notes that odkit's own files have."""
    text = read_text(path, _MAX_BYTES)
    lines = list(content_lines(text))
    try:
        if any(_GAUSSIAN.match(line) for _, line in lines):
            return Template(_from_gaussians(lines))
        return _tabulated_template(path, text)
    except InputError as error:
        raise InputError(error.cause, path, error.place) from None


def _tabulated_template(path: PathLike, text: str) -> Template:
    written = _notes(text)
    pulsar = written.pop("pulsar", None)
    notes = {key: parse_number(value) for key, value in written.items()}
    if notes.get("odkit_template", _VERSION) != _VERSION:
        raise InputError("was written by a newer odkit; upgrade, or build the template again")
    return Template(
        _from_table(_rows(path, text), notes.get("harmonics")),
        model_phase=notes.get("model_phase"),
        phase_sigma=notes.get("phase_sigma", 0.0),
        pulsed_rate=notes.get("pulsed_rate"),
        background_rate=notes.get("background_rate"),
        pulsar=pulsar,
    )


def write_template(path: PathLike, template: Template) -> None:
    """Write a template as a table of phase and profile, under its notes."""
    shape = template.shape
    lines = [f"# odkit_template = {_VERSION}", f"# harmonics = {shape.harmonics.size}"]
    for key in _NUMBERS:
        value = getattr(template, key)
        if value is not None:
            lines.append(f"# {key} = {float(value)!r}")
    if template.pulsar:
        lines.append(f"# pulsar = {''.join(template.pulsar.split())}")
    lines.append("phase,profile")
    values = shape.sampled(shape.resolution).tolist()
    lines += [f"{index / len(values)!r},{value!r}" for index, value in enumerate(values)]
    write_text(path, "\n".join(lines) + "\n")


def _number(text: str, line: int) -> float:
    try:
        value = parse_number(text)
    except InputError as error:
        raise InputError(error.cause, place=f"line {line}") from None
    if abs(value) > _LARGEST:
        raise InputError(f"{text[:40]} is too large for a profile; check the exponent", place=f"line {line}")
    return value


def _from_gaussians(lines: list[tuple[int, str]]) -> Profile:
    """A profile from PRESTO's lines, which give each component's phase, width and share."""
    components: dict[int, dict[str, float]] = {}
    for number, line in lines:
        if match := _GAUSSIAN.match(line):
            key, index, value = match.groups()
            components.setdefault(int(index), {})[key.lower()] = _number(value, number)
    gaussians = []
    for label, values in components.items():
        if len(values) < 3:
            raise InputError(f"component {label} is incomplete; give phas{label}, fwhm{label} and ampl{label}")
        gaussians.append((values["phas"], values["fwhm"] / _FWHM_SIGMAS, values["ampl"]))
    return Profile.from_gaussians(gaussians)


def _notes(text: str) -> dict[str, str]:
    """The ``# key = value`` lines, without the quotes and empty cells that a spreadsheet gives them."""
    return {key: value.rstrip(',;"') for key, value in _NOTE.findall(plain(text))}


def _is_header(names: list[str]) -> bool:
    return all(sum(bool(re.fullmatch(pattern, name)) for name in names) == 1 for pattern in _COLUMNS.values())


def _rows(path: PathLike, text: str) -> Floats:
    """Values, or phases and values: the columns that a header names so, or else the first two that hold numbers."""
    table, named, _ = parse_number_table(path, text, _is_header)
    if len(table.rows) < 4:
        raise InputError("a profile needs at least four rows of value, or of phase and value")
    if named:
        columns = [table.find(pattern, meaning) or 0 for meaning, pattern in _COLUMNS.items()]
    else:
        has_second = any(NUMBER.fullmatch(cell) for _, cells in table.rows for cell in cells[1:2])
        columns = [0, 1] if has_second else [0]
    rows = numbers_in(table, columns)
    huge = np.abs(rows).max(axis=1) > _LARGEST
    if huge.any():
        line, _ = table.rows[int(np.argmax(huge))]
        raise InputError("a number is too large for a profile; check its exponent", place=f"line {line}")
    steps = np.diff(rows[:, -1])
    if steps.min() > 0 and np.ptp(steps) < _UNEVENNESS * steps.min():
        cause = "the column of values rises evenly, as phases do; give value, or phase and value, and no other column"
        raise InputError(cause)
    return rows


def _from_table(rows: Floats, harmonics: float | None) -> Profile:
    """A profile from its samples, with so many harmonics, or by default those that stand above the noise."""
    first, values = _one_cycle(rows)
    if not np.ptp(values) > 0:
        raise InputError("the profile holds no pulse; give one that varies with phase")
    orders = np.arange(1, (values.size + 1) // 2)
    scaled = (values - values.min()) / np.ptp(values)
    sums = np.fft.rfft(scaled)[orders] * np.exp(-2j * np.pi * orders * first)
    if harmonics is None and values.size >= _FINELY_BINNED:
        # The highest harmonics of a finely binned profile hold only its noise, whose power is exponential.
        highest = sums[3 * sums.size // 4 :]
        noise = float(np.median(np.abs(highest) ** 2)) / math.log(2)
        harmonics = harmonics_above_noise(sums, max(noise, 1e-20 * values.size**2))
    kept = int(np.clip(harmonics or MAX_HARMONICS, 1, 8 * MAX_HARMONICS))
    profile, _ = pulsed_part(sums[:kept] / values.size)
    return profile


def _one_cycle(rows: Floats) -> tuple[float, Floats]:
    """The phase of the first of evenly spaced values that fill one cycle, and those values."""
    if rows.shape[1] == 1:
        return 0.5 / len(rows), rows[:, 0]
    phases, values = rows[np.argsort(rows[:, 0], kind="stable")].T
    step = (phases[-1] - phases[0]) / (phases.size - 1)
    off_grid = np.abs(phases - phases[0] - step * np.arange(phases.size)).max()
    if step > 1e-9 and off_grid < _UNEVENNESS * step:
        if step == 1:  # bin numbers
            return 0.5 / phases.size, values
        count = round(1 / step)
        if 4 <= count <= phases.size and abs(count * step - 1) < _UNEVENNESS * step:
            return float(np.mean(phases[:count] - np.arange(count) / count)), values[:count]
    raise InputError("the first column must be evenly spaced phases that fill a cycle, or bin numbers; resample it")
