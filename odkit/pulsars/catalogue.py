"""The X-ray pulsars that come with odkit. Their phase zeros are arbitrary, so they serve simulation only."""

import functools
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from odkit.errors import InputError, did_you_mean
from odkit.pulsars.names import canonical_name
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.profile import Profile
from odkit.pulsars.spectrum import Spectrum
from odkit.pulsars.stated_errors import RedNoise
from odkit.pulsars.timing import TimingModel

REFERENCE_AREA_CM2 = 1900.0  # NICER at 1.5 keV


def is_estimate(source: str) -> bool:
    """Whether the note on where a figure comes from marks it as an estimate."""
    return source.startswith("approximate")


class PositionError(NamedTuple):
    """One sigma on the sky, along longitude and latitude in ``axes``: "ecliptic" or "equatorial".

    The position's is that at the epoch of the timing model's position.
    """

    axes: str
    sigma_mas: tuple[float, float]
    motion_sigma_mas_yr: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class CataloguePulsar:
    """What is known of a pulsar in X-rays. Rates are counts a second on ``REFERENCE_AREA_CM2``.

    The background is all that is not pulsed, and ``steady_rate`` is the star's own part of it, where that is known.
    ``fit_sigmas`` are those of its spin and binary orbit, by the keys and in the units of its timing model's lines.
    """

    name: str
    kind: str
    timing: TimingModel
    profile: Profile
    pulsed_rate: float
    background_rate: float
    timing_source: str
    rate_source: str
    profile_source: str
    spectrum: Spectrum | None = None
    steady_rate: float | None = None
    position_error: PositionError | None = None
    position_error_source: str = ""
    red_noise: RedNoise | None = None
    red_noise_source: str = ""
    motion_error_source: str = ""
    parallax_sigma_mas: float | None = None
    parallax_error_source: str = ""
    fit_sigmas: Mapping[str, float] = field(default_factory=dict, compare=False)


def lookup(name: str) -> CataloguePulsar:
    """The pulsar with this name, in any of its spellings."""
    if not is_catalogued(name):
        hint = did_you_mean(canonical_name(name)[:60], _entries()) or "; odkit pulsars lists those that are"
        raise InputError(f"the pulsar {name[:60]!r} is not in the catalogue, so it needs a par file{hint}")
    return _build(canonical_name(name))


def catalogued(name: str) -> CataloguePulsar | None:
    """The pulsar with this name, or None if the catalogue lacks it."""
    return lookup(name) if is_catalogued(name) else None


def is_catalogued(name: str) -> bool:
    return canonical_name(name) in _entries()


def par_text(name: str) -> str:
    """A catalogued pulsar's timing model as a par file, with no phase zero."""
    name = lookup(name).name
    timing = _entries()[name]["timing"]
    obliquity = "ECL IERS2010\n" if "ELONG" in timing else ""  # odkit's default, which is not tempo2's
    return f"PSR {name}\n{timing}\n{obliquity}"


def catalogue() -> tuple[CataloguePulsar, ...]:
    """All the pulsars, in the order of the file."""
    return tuple(_build(name) for name in _entries())


@functools.cache
def _document() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))


def _entries() -> dict[str, Any]:
    return _document()["pulsar"]


@functools.cache
def _build(name: str) -> CataloguePulsar:
    """One pulsar from its entry, with the key of each source replaced by its text."""
    entry = _entries()[name]
    lines = dict(line.split() for line in entry["timing"].splitlines())
    sources = _document()["source"]
    position = entry.get("position_error")
    motion = entry.get("motion_error")
    noise = entry.get("red_noise")
    parallax = entry.get("parallax_error")
    position_error = None
    if position:
        position_error = PositionError(position["axes"], tuple(position["sigma_mas"]), tuple(motion["sigma_mas_yr"]))
    timing_source = sources[entry["sources"]["timing"]]
    if distance := entry["sources"].get("distance"):
        timing_source += f"; distance: {sources[distance]}"
    return CataloguePulsar(
        name=name,
        kind=entry["kind"],
        timing=timing_model({"PSR": name, **lines}, "the catalogue"),
        profile=Profile.from_gaussians(entry["profile"]),
        pulsed_rate=entry["pulsed_rate"],
        background_rate=entry["background_rate"],
        timing_source=timing_source,
        rate_source=sources[entry["sources"]["rates"]],
        profile_source=sources[entry["sources"]["profile"]],
        spectrum=Spectrum(**_document()["spectrum"][entry["spectrum"]]),
        steady_rate=entry.get("steady_rate"),
        position_error=position_error,
        position_error_source=sources[position["source"]] if position else "",
        red_noise=noise and RedNoise(noise["log10_amplitude"], noise["gamma"]),
        red_noise_source=sources[noise["source"]] if noise else "",
        motion_error_source=sources[motion["source"]] if motion else "",
        parallax_sigma_mas=parallax["sigma_mas"] if parallax else None,
        parallax_error_source=sources[parallax["source"]] if parallax else "",
        fit_sigmas=entry["fit_errors"]["sigmas"] if "fit_errors" in entry else {},
    )
