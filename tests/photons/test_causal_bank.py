"""``filter.causal``: no figure rests on a later photon, and linear analysis predicts what the photons give."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import odkit
from odkit.mission.assembly import assemble
from odkit.photons.loop import causal_bank
from odkit.scenario.loading import shipped

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

PHOTONS = {"measurements.level": "photon"}
PERFECT = {"pulsar.*.errors": "none"}  # which leaves few states, and is quick
CUT_S = 38_000.0  # ten of the starter's slots


def starter(**changes):
    return odkit.load(Path(odkit.__file__).with_name("scenario") / "starter.toml").replace(changes)


def small_station():
    return odkit.load("iss-sextant").replace({"detector.area_cm2": 200, "duration_s": 60_000})


def test_the_starter_and_the_shipped_flights_are_causal_and_other_scenarios_are_not():
    flights = [scenario for scenario in map(odkit.load, shipped()) if scenario.orbit and scenario.pulsar]
    assert all(scenario.filter.causal for scenario in [starter(), *flights])
    assert not assemble(starter()).quality.whole_arc
    assert assemble(starter(filter=None)).quality.whole_arc


def change_by_a_cut(study, scenario):
    """The largest change that a cut makes to an earlier sigma or estimate, in sigmas."""
    whole = study(scenario.replace({"duration_s": 2 * CUT_S})).dataset
    short = study(scenario.replace({"duration_s": CUT_S})).dataset
    earlier = whole.isel(measurement=slice(short.sizes["measurement"]))
    assert np.array_equal(earlier.seconds, short.seconds)
    figure = "estimate" if study is odkit.run else "rms"
    return max(float(abs((earlier[name] - short[name]) / short.sigma).max()) for name in ("sigma", figure))


@pytest.mark.parametrize(("study", "level"), [(odkit.lincov, "toa"), (odkit.run, "toa"), (odkit.run, "photon")])
def test_cutting_a_flight_short_changes_no_earlier_figure(study, level):
    scenario = starter(**PERFECT, **{"measurements.level": level, "detector.area_cm2": 200})
    assert change_by_a_cut(study, scenario) < 1e-6
    assert change_by_a_cut(study, scenario.replace({"filter.causal": False})) > 1e-3


def test_nor_does_it_with_the_starters_published_errors():
    assert change_by_a_cut(odkit.run, starter(**PHOTONS)) < 1e-6


def test_the_bank_starts_where_the_risk_so_far_is_too_high():
    first, again = (
        assemble(starter(**PERFECT, duration_s=seconds)).first_read_by_bank for seconds in (CUT_S, 4 * CUT_S)
    )
    assert first == again is not None
    assert assemble(odkit.load("iss-sextant")).first_read_by_bank is None


@pytest.mark.parametrize(
    "scenario", [starter(**PERFECT, **{"detector.area_cm2": 50}), small_station()], ids=["starter", "iss"]
)
def test_a_small_detector_keeps_the_pulse_and_achieves_what_lincov_predicts(scenario):
    """A short version of benchmarks/causal.py. 16 trials know the RMS to 12%, and the sigma far better.

    A lone filter would claim a sigma that is half as large again, and on the station lose one flight in five.
    """
    predicted_km = odkit.lincov(scenario).summary["late_position_rms_km"]
    result = odkit.montecarlo(scenario.replace(PHOTONS), 16, workers=1)
    assert result.summary["diverged"] == 0 and result.summary["measurement_shares"]["accepted"] > 0.98
    assert result.summary["late_position_sigma_km"] == pytest.approx(predicted_km, rel=0.06)
    assert result.summary["late_position_rms_km"] == pytest.approx(predicted_km, rel=0.3)
    assert np.array_equal(odkit.run(scenario.replace(PHOTONS), trial=13).error[-1], result.final_error[13])


@pytest.mark.parametrize("study", [odkit.lincov, odkit.run, lambda scenario: odkit.montecarlo(scenario, 8, workers=1)])
def test_a_detector_whose_photons_lose_the_pulse_is_not_trusted(study):
    """From photons, the whole flight is 200 km off where lincov gives 24 (benchmarks/causal.py small)."""
    summary = study(small_station().replace({"detector.area_cm2": 50})).summary
    assert summary["verdict"] == "lost lock" and "may lose the pulse" in summary["explanation"]


def test_the_risk_of_losing_the_pulse_rests_on_the_first_photons_alone():
    """A longer flight has more photons in all, which do not help one that was lost at its start."""
    faintest = small_station().replace({"detector.area_cm2": 50})
    short, long = (assemble(faintest.replace({"duration_s": seconds})) for seconds in (70_000, 140_000))
    assert long.locking_spread == pytest.approx(short.locking_spread, rel=1e-6)
    assert odkit.lincov(small_station()).summary["verdict"] == "consistent"


def test_a_wide_prior_that_one_look_narrows_is_no_risk():
    assert assemble(odkit.load("mars-cruise").replace({"duration_s": 200_000})).locking_spread == 0


def test_the_filter_takes_over_from_a_bank_that_a_clock_jump_has_thrown_off(monkeypatch):
    jump = {"kind": "clock-jump", "at_s": 40_000, "step_s": 3e-4}
    scenario = starter(**PHOTONS, **PERFECT, fault=[jump])
    handed_over = odkit.montecarlo(scenario, 4, workers=1).summary
    monkeypatch.setattr(causal_bank, "_LOST_LOG_ODDS", np.inf)
    never = odkit.montecarlo(scenario, 4, workers=1).summary
    assert handed_over["diverged"] == 0
    assert handed_over["measurement_shares"]["weak"] < 0.5 * never["measurement_shares"]["weak"]


@pytest.mark.parametrize(
    ("study", "changes", "message"),
    [
        (odkit.lincov, {"orbit.position_sigma_km": 500.0}, "faint exposures are left out.*filter.causal = false"),
        (odkit.lincov, {"detector.area_cm2": 20}, "too few to find them by"),
        (odkit.run, {"filter.kind": "batch"}, "a batch fit rests on all the measurements"),
    ],
)
def test_the_user_is_told_what_causal_reading_cannot_give(study, changes, message):
    with pytest.warns(odkit.OdkitWarning, match=message):
        study(starter(**changes, **PERFECT, duration_s=CUT_S))


@pytest.fixture
def nustar(shared):
    return odkit.load(shared / "cases/nustar-flight").replace({"filter.causal": True})


def scrambled_after(scenario, kept_s, folder):
    with fits.open(scenario.measurements.events[0].file) as parts:
        times = parts[1].data["TIME"]
        late = times > times[-1] - 41_400 + kept_s
        times[late] += np.random.default_rng(0).uniform(-0.01, 0.01, late.sum())
        parts.writeto(folder / "events.fits")
    return scenario.replace({"measurements.events.1.file": folder / "events.fits"})


def test_flight_photons_find_nustars_orbit_whatever_the_later_ones_hold(nustar, tmp_path):
    result = odkit.run(nustar)
    assert not result.summary["whole_arc"]
    assert result.summary["position_error_km"] < result.summary["position_sigma_km"] < 14
    spoiled = odkit.run(scrambled_after(nustar, 20_000, tmp_path))
    earlier = result.seconds.values < 19_000
    assert result.accepted.values[earlier].any() and np.array_equal(spoiled.estimate[earlier], result.estimate[earlier])
    assert not spoiled.accepted.values[-15:].any()


def test_photons_without_a_pulse_are_not_read(nustar, tmp_path):
    with pytest.warns(odkit.OdkitWarning, match="no pulse is found"):
        assert odkit.run(scrambled_after(nustar, 0, tmp_path)).summary["accepted"] == 0
