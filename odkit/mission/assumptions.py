"""What a result takes on trust about its pulsars."""

import warnings
from collections.abc import Iterable
from typing import Any

from odkit.astro.time import Epoch
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.published_errors import estimated_errors, is_perfect
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.mission.detector import head_of
from odkit.mission.sources import needs_signal, timing_of
from odkit.pulsars.catalogue import CataloguePulsar, catalogued, is_estimate
from odkit.scenario.schema import Scenario

_ERROR_KEYS = {"errors", "red_noise", "phase_offset", "timing_noise", "direction", "proper_motion", "parallax"}


def assumptions(scenario: Scenario, varied: Iterable[str] = ()) -> dict[str, Any]:
    """A summary's entries on the pulsars that are taken to be perfect, and the inputs that are only estimates.

    ``varied`` are the keys of a sweep, which may turn errors on.
    """
    measurements = scenario.measurements
    simulated = not (measurements.toas or measurements.events or measurements.tdm)
    sweeps_errors = any(key == "pulsar" or _ERROR_KEYS & set(key.split(".")) for key in varied)
    counts_photons = any(needs_signal(scenario, table) for table in scenario.pulsar)
    by_spectrum = counts_photons and head_of(scenario.detector).needs_spectrum
    estimates = {table.name: _pulsar_estimates(scenario, table, by_spectrum) for table in scenario.pulsar}
    planned = simulated and bool(scenario.pulsar)
    estimates["detector"] = _detector_estimates(scenario.detector, by_spectrum, planned)
    perfect = [table.name for table in scenario.pulsar if is_perfect(table, simulated)]
    return {
        "perfect_pulsars": [] if sweeps_errors else perfect,
        "estimated_inputs": {name: values for name, values in estimates.items() if values},
    }


def _pulsar_estimates(scenario: Scenario, table: Pulsar, by_spectrum: bool) -> list[str]:
    """The names of one pulsar's inputs that act on the result and are only estimates."""
    names = []
    if known := catalogued(table.name):
        if not table.has_own_model and is_estimate(known.timing_source):
            names.append("timing model")
        if needs_signal(scenario, table):
            names += _signal_estimates(table, known, by_spectrum)
    if table.errors == "published" or table.red_noise:
        with warnings.catch_warnings(action="ignore"):  # the job has given them already
            names += estimated_errors(table, timing_of(table), Epoch.parse(scenario.epoch))
    return names


def _signal_estimates(table: Pulsar, known: CataloguePulsar, by_spectrum: bool) -> list[str]:
    """The parts of a pulsar's signal that come from estimates in the catalogue, as all its spectra are."""
    has_own_rates = table.pulsed_per_s is not None and table.background_per_s is not None
    estimated = {
        "rates": not has_own_rates and is_estimate(known.rate_source),
        "profile": table.template is None and is_estimate(known.profile_source),
        "spectrum": table.spectrum is None and by_spectrum,
    }
    return [name for name, marked in estimated.items() if marked]


def _detector_estimates(given: Detector, by_spectrum: bool, planned: bool) -> list[str]:
    """The parts of the detector's model that act on the result and are only sketches."""
    filled = given.with_preset()
    estimated = {
        "area curve": by_spectrum and given.area_table is None and filled.area_table is not None,
        "background's parts": by_spectrum,
        "anomaly's outline": planned and filled.avoid_anomaly and given.anomaly_file is None,
    }
    return [name for name, marked in estimated.items() if marked]
