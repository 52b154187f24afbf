"""Resolves a scenario's pulsars into timing models and signals."""

from collections.abc import Sequence

from odkit.astro.constants import DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError, did_you_mean, warn
from odkit.io.timing.par import read_timing_model
from odkit.measurement.model import MeasurementModel
from odkit.measurement.pulsar.detector import Head, Rates
from odkit.measurement.pulsar.noise import Signal
from odkit.measurement.pulsar.source import Source, sources_by_channel
from odkit.mission.detector import head_of
from odkit.pulsars.catalogue import is_catalogued, lookup
from odkit.pulsars.names import canonical_name, may_be_named
from odkit.pulsars.timing import TimingModel
from odkit.scenario.schema import Scenario, refuse
from odkit.scenario.sensing_tables import Pulsar

_FRESH_DAYS = 30.0  # a timing model no older than this draws no warning


def timing_of(table: Pulsar, planets: Ephemeris | None = None) -> TimingModel:
    if table.par:
        return read_timing_model(table.par, planets)
    if table.psrcat:
        from odkit.io.timing.psrcat import read_psrcat

        return read_psrcat(table.psrcat, table.name)
    return lookup(table.name).timing


def _signal(head: Head, table: Pulsar) -> Signal:
    from odkit.io.timing.templates import read_template

    profile = read_template(table.template, table.name) if table.template else lookup(table.name).profile
    pulsed = lookup(table.name).pulsed_rate if table.pulsed_per_s is None else table.pulsed_per_s
    background = lookup(table.name).background_rate if table.background_per_s is None else table.background_per_s
    known = lookup(table.name) if is_catalogued(table.name) else None
    rates = Rates(pulsed, background, known.steady_rate if known else None)
    return Signal(profile, *head.counts(rates, table.spectrum or (known.spectrum if known else None)))


def _head(scenario: Scenario) -> Head:
    try:
        return head_of(scenario.detector)
    except InputError as error:
        raise (error if error.file else refuse(scenario, error.place or "detector", error.cause)) from None


def needs_signal(scenario: Scenario, table: Pulsar) -> bool:
    """Whether the pulsar's count rates and profile play any part."""
    measurements = scenario.measurements
    if measurements.events or measurements.level == "photon":
        return True
    return not (measurements.toas or measurements.tdm or table.sigma_s)


def resolve_sources(scenario: Scenario, epoch: Epoch, signals: bool = True) -> list[Source]:
    sources, planets, head = list[Source](), Ephemeris(scenario.ephemeris), _head(scenario)
    for number, table in enumerate(scenario.pulsar, start=1):
        if canonical_name(table.name) in [canonical_name(source.name) for source in sources]:
            raise refuse(scenario, f"pulsar[{number}].name", f"{table.name} is listed twice; keep one")
        try:
            timing = timing_of(table, planets)
            signal = _signal(head, table) if signals and needs_signal(scenario, table) else None
        except InputError as error:
            if error.file:
                raise
            if error.place == "spectrum":
                raise refuse(scenario, f"pulsar[{number}].spectrum", error.cause) from None
            fix = (
                "A pulsar outside the catalogue needs par, and for simulation either sigma_s or template and both rates"
            )
            raise refuse(
                scenario, f"pulsar[{number}].name", f"{error.cause.rstrip('.')}. {fix}".replace("?.", "?")
            ) from None
        frequency = float(timing.frequency(epoch.to("TDB")))
        if not frequency > 0:
            raise refuse(
                scenario,
                f"pulsar[{number}]",
                "its timing model gives no positive frequency at the epoch; use one for these dates",
            )
        sources.append(Source(table.name, timing, signal, frequency, table.sigma_s, head.timestamp_sigma_s))
    return sources


def pulsar_number(scenario: Scenario, name: str, place: str) -> int:
    names = [table.name for table in scenario.pulsar]
    known = [canonical_name(listed) for listed in names]
    if canonical_name(name) not in known:
        raise refuse(scenario, place, f"{name!r} has no [[pulsar]] table" + (did_you_mean(name, names) or "; add one"))
    return known.index(canonical_name(name))


def pulsar_channel(scenario: Scenario, channels: Sequence[MeasurementModel], name: str, place: str) -> int:
    """The number of a pulsar's channel, from any of its names. ``place`` is where the name was given."""
    listed = scenario.pulsar[pulsar_number(scenario, name, place)].name
    return next(number for number, source in sources_by_channel(channels).items() if source.name == listed)


def _lies_far_outside(source: Source, first_mjd: float, last_mjd: float) -> bool:
    """Whether a run lies outside its timing model's dates by over a quarter of their span. If so, it warns."""
    if source.timing.valid_mjd is None:
        return False
    start, finish = source.timing.valid_mjd
    outside_days = max(start - first_mjd, last_mjd - finish)
    if outside_days <= max(_FRESH_DAYS, 0.25 * (finish - start)):
        return False
    dates = f"MJD {start:.0f} to {finish:.0f}"
    warn(f"{source.name}: the run lies {outside_days:.0f} days outside its timing model's dates ({dates})")
    return True


def warn_of_misused_models(
    scenario: Scenario, sources: list[Source], epoch: Epoch, end_s: float, ephemeris: Ephemeris, real: bool = False
) -> None:
    """A simulation shares each model between truth and filter, so only users' own models and real data matter."""
    real = real or bool(scenario.measurements.toas or scenario.measurements.events)
    with_events = {pulsar_number(scenario, row.pulsar, "measurements.events") for row in scenario.measurements.events}
    first_mjd = float(epoch.mjd)
    last_mjd = first_mjd + end_s / DAY
    ages = []
    for number, (table, source) in enumerate(zip(scenario.pulsar, sources, strict=True)):
        own, model = bool(table.par or table.psrcat), source.timing
        if real and not own:
            warn(f"{source.name}: the catalogue's phase zero is arbitrary, fit for simulation only; give a par file")
        if table.template is None and number in with_events:
            warn(f"{source.name}: the catalogue's profile is approximate and has an arbitrary phase; give a template")
        if not own:
            continue
        if not may_be_named(table.name, model.position):
            warn(f"{table.name}: its timing model is that of {model.name}, elsewhere in the sky; check the file")
        model.warn_of_other_ephemeris(ephemeris.name)
        if real:
            model.warn_of_left_out()
        if real and table.phase_offset is None and table.template is None:
            model.warn_of_unknown_phase_zero()
        if _lies_far_outside(source, first_mjd, last_mjd):
            continue
        if real and model.finish_mjd is not None and last_mjd - model.finish_mjd > _FRESH_DAYS:
            ages.append(f"{source.name} by {last_mjd - model.finish_mjd:.0f} days")
    if ages:
        warn(
            f"the run ends after the FINISH of these timing models, so their phases are predictions: {', '.join(ages)};"
            " give newer par files if there are any"
        )
