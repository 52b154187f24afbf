"""Resolves a scenario's pulsars into timing models, signals and errors, reading their files."""

import contextlib
from collections.abc import Iterator, Sequence

from odkit.astro.constants import DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError, warn
from odkit.io.timing.par import read_timing_model
from odkit.measurement.model import MeasurementModel
from odkit.measurement.pulsar.detector import Head, Rates
from odkit.measurement.pulsar.extent import Extent
from odkit.measurement.pulsar.noise import Signal
from odkit.measurement.pulsar.phase_errors import PhaseError
from odkit.measurement.pulsar.published_errors import errors_of
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.source import Source, place_among, sources_by_channel
from odkit.mission.detector import head_of
from odkit.pulsars.catalogue import catalogued, lookup
from odkit.pulsars.names import canonical_name, may_be_named
from odkit.pulsars.timing import TimingModel
from odkit.scenario.schema import Scenario, refuse

_FRESH_DAYS = 30.0  # a timing model no older than this draws no warning
_FAR_OUTSIDE = 0.25  # of the span of a model's dates: so far beyond them, it is probably the wrong file
_OUTSIDE_CATALOGUE = (
    "A pulsar outside the catalogue needs par, and for simulation either sigma_s or template and both rates"
)


@contextlib.contextmanager
def blaming(scenario: Scenario) -> Iterator[None]:
    """Add the scenario's file to an ``InputError`` that has only a place in it."""
    try:
        yield
    except InputError as error:
        if error.file or not error.place:
            raise
        raise refuse(scenario, error.place, error.cause) from None


def timing_of(table: Pulsar, planets: Ephemeris | None = None) -> TimingModel:
    """A pulsar's timing model: from its own file, or else from the catalogue."""
    if table.par:
        return read_timing_model(table.par, planets)
    if table.psrcat:
        from odkit.io.timing.psrcat import read_psrcat

        return read_psrcat(table.psrcat, table.name)
    return lookup(table.name).timing


def needs_signal(scenario: Scenario, table: Pulsar) -> bool:
    """Whether the pulsar's count rates and profile play any part."""
    measurements = scenario.measurements
    if measurements.events or measurements.level == "photon":
        return True
    return not (measurements.toas or measurements.tdm or table.sigma_s)


def _signal(head: Head, table: Pulsar) -> Signal:
    """The photons that a head gets from a pulsar. What its table leaves out comes from the catalogue."""
    from odkit.io.timing.templates import read_template

    profile = read_template(table.template, table.name) if table.template else lookup(table.name).profile
    pulsed = lookup(table.name).pulsed_rate if table.pulsed_per_s is None else table.pulsed_per_s
    background = lookup(table.name).background_rate if table.background_per_s is None else table.background_per_s
    known = catalogued(table.name)
    rates = Rates(pulsed, background, known.steady_rate if known else None)
    spectrum = table.spectrum or (known.spectrum if known else None)
    return Signal(profile, *head.counts(rates, spectrum))


def resolve_sources(scenario: Scenario, epoch: Epoch, signals: bool = True) -> list[Source]:
    """One source for each ``[[pulsar]]`` table. Without ``signals``, none needs count rates or a profile."""
    planets = Ephemeris(scenario.ephemeris)
    with blaming(scenario):
        head = head_of(scenario.detector)
    sources: list[Source] = []
    for number, table in enumerate(scenario.pulsar, start=1):
        place = f"pulsar[{number}]"
        if canonical_name(table.name) in [canonical_name(source.name) for source in sources]:
            raise refuse(scenario, f"{place}.name", f"{table.name} is listed twice; keep one")
        try:
            timing = timing_of(table, planets)
            signal = _signal(head, table) if signals and needs_signal(scenario, table) else None
        except InputError as error:
            raise (error if error.file else _refusal_of_pulsar(scenario, place, error)) from None
        frequency = float(timing.frequency(epoch.to("TDB")))
        if not frequency > 0:
            cause = "its timing model gives no positive frequency at the epoch; use one for these dates"
            raise refuse(scenario, place, cause)
        sources.append(Source(table.name, timing, signal, frequency, table.sigma_s, head.timestamp_sigma_s))
    return sources


def _refusal_of_pulsar(scenario: Scenario, place: str, error: InputError) -> InputError:
    """Place an error that names no file: the pulsar's spectrum is at fault, or the catalogue lacks its name."""
    if error.place == "spectrum":
        return refuse(scenario, f"{place}.spectrum", error.cause)
    sentence = error.cause if error.cause.endswith((".", "?")) else f"{error.cause}."
    return refuse(scenario, f"{place}.name", f"{sentence} {_OUTSIDE_CATALOGUE}")


def phase_errors(scenario: Scenario, number: int, source: Source, extent: Extent) -> list[PhaseError]:
    """The errors of the pulsar whose table has this number, from 1."""
    with blaming(scenario):
        return errors_of(scenario.pulsar[number - 1], source, Epoch.parse(scenario.epoch), f"pulsar[{number}]", extent)


def pulsar_number(scenario: Scenario, name: str, place: str) -> int:
    """The index of a pulsar's table, from any of its names. It is not the number of its channel."""
    with blaming(scenario):
        return place_among([table.name for table in scenario.pulsar], name, place)


def pulsar_channel(scenario: Scenario, channels: Sequence[MeasurementModel], name: str, place: str) -> int:
    """The number of a pulsar's channel, from any of its names. ``place`` is where the name was given."""
    listed = scenario.pulsar[pulsar_number(scenario, name, place)].name
    return next(number for number, source in sources_by_channel(channels).items() if source.name == listed)


def warn_of_misused_models(
    scenario: Scenario, sources: list[Source], epoch: Epoch, end_s: float, ephemeris: Ephemeris, real: bool = False
) -> None:
    """Warn of timing models and profiles that do not suit the run.

    A simulation shares each model between truth and filter, so only users' own models and real data matter. ``real``
    says that the data are real, though the scenario names no file.
    """
    measurements = scenario.measurements
    real = (real or bool(measurements.toas or measurements.events)) and not measurements.simulated
    with_events = {pulsar_number(scenario, row.pulsar, "measurements.events") for row in scenario.measurements.events}
    first_mjd = float(epoch.mjd)
    last_mjd = first_mjd + end_s / DAY
    ages = []
    for number, (table, source) in enumerate(zip(scenario.pulsar, sources, strict=True)):
        if real and not table.has_own_model:
            warn(f"{source.name}: the catalogue's phase zero is arbitrary, fit for simulation only; give a par file")
        if table.template is None and number in with_events:
            warn(f"{source.name}: the catalogue's profile has an arbitrary phase, and may not fit; give a template")
        if not table.has_own_model:
            continue
        _warn_of_own_model(table, source.timing, ephemeris, real)
        finish_mjd = source.timing.finish_mjd
        if far_outside := _far_outside_dates(source.timing, first_mjd, last_mjd):
            warn(f"{source.name}: {far_outside}")
        elif real and finish_mjd is not None and last_mjd - finish_mjd > _FRESH_DAYS:
            ages.append(f"{source.name} by {last_mjd - finish_mjd:.0f} days")
    if ages:
        warn(
            f"the run ends after the FINISH of these timing models, so their phases are predictions: {', '.join(ages)};"
            " give newer par files if there are any"
        )


def _warn_of_own_model(table: Pulsar, model: TimingModel, ephemeris: Ephemeris, real: bool) -> None:
    """Warn if a user's timing model is another pulsar's or another ephemeris's, or lacks what real data need."""
    if not may_be_named(table.name, model.position):
        warn(f"{table.name}: its timing model is that of {model.name}, elsewhere in the sky; check the file")
    model.warn_of_other_ephemeris(ephemeris.name)
    if real:
        model.warn_of_left_out()
        if table.phase_offset is None and table.template is None:
            model.warn_of_unknown_phase_zero()


def _far_outside_dates(model: TimingModel, first_mjd: float, last_mjd: float) -> str:
    """Say how far a run lies outside its timing model's dates, or nothing if it is near them."""
    if model.valid_mjd is None:
        return ""
    start, finish = model.valid_mjd
    outside_days = max(start - first_mjd, last_mjd - finish)
    if outside_days <= max(_FRESH_DAYS, _FAR_OUTSIDE * (finish - start)):
        return ""
    return f"the run lies {outside_days:.0f} days outside its timing model's dates (MJD {start:.0f} to {finish:.0f})"
