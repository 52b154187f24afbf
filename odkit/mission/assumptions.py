"""What a result takes on trust about its pulsars."""

import warnings
from collections.abc import Iterable
from typing import Any

from odkit.astro.time import Epoch
from odkit.mission.detector import head_of, with_preset
from odkit.mission.pulsar_errors import estimated_errors, is_perfect
from odkit.mission.sources import needs_signal, timing_of
from odkit.pulsars.catalogue import is_catalogued, is_estimate, lookup
from odkit.scenario.schema import Scenario
from odkit.scenario.sensing_tables import Detector, Pulsar

_ERROR_KEYS = {"errors", "red_noise", "phase_offset", "timing_noise", "direction"}


def _estimates(scenario: Scenario, table: Pulsar, spectral: bool) -> list[str]:
    names = []
    if is_catalogued(table.name):
        known, counts = lookup(table.name), needs_signal(scenario, table)
        used = {
            "timing model": (not (table.par or table.psrcat), known.timing_source),
            "rates": (counts and None in (table.pulsed_per_s, table.background_per_s), known.rate_source),
            "profile": (counts and table.template is None, known.profile_source),
        }
        used["spectrum"] = counts and spectral and table.spectrum is None, "approximate"
        names += [name for name, (feeds, source) in used.items() if feeds and is_estimate(source)]
    if table.errors == "published" or table.red_noise:
        with warnings.catch_warnings(action="ignore"):  # the job has given them already
            names += estimated_errors(table, timing_of(table), Epoch.parse(scenario.epoch))
    return names


def _detector_estimates(given: Detector, spectral: bool, planned: bool) -> list[str]:
    filled = with_preset(given)
    estimated = {
        "area curve": spectral and given.area_table is None and filled.area_table is not None,
        "background's parts": spectral,
        "anomaly's outline": planned and filled.avoid_anomaly and given.anomaly_file is None,
    }
    return [name for name, marked in estimated.items() if marked]


def assumptions(scenario: Scenario, varied: Iterable[str] = ()) -> dict[str, Any]:
    """Entries for a summary. ``varied`` are the keys of a sweep, which may turn errors on."""
    simulated = not (scenario.measurements.toas or scenario.measurements.events or scenario.measurements.tdm)
    swept = any(key == "pulsar" or _ERROR_KEYS & set(key.split(".")) for key in varied)
    counts = any(needs_signal(scenario, table) for table in scenario.pulsar)
    spectral = counts and head_of(scenario.detector).needs_spectrum
    estimates = {table.name: _estimates(scenario, table, spectral) for table in scenario.pulsar}
    estimates["detector"] = _detector_estimates(scenario.detector, spectral, simulated and bool(scenario.pulsar))
    return {
        "perfect_pulsars": [table.name for table in scenario.pulsar if is_perfect(table, simulated) and not swept],
        "estimated_inputs": {name: values for name, values in estimates.items() if values},
    }
