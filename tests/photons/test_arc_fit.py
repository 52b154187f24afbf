"""The fit of a whole arc, on NuSTAR's flight photons."""

import itertools

import numpy as np
import pytest
from astropy.io import fits

import odkit
from odkit.photons.loop.arc_detection import present

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


def test_the_pulse_is_given_up_where_its_evidence_turns():
    assert present(np.array([3.0, -2, 9, 1, -4, -4, -4, 1, -4]), 7.0).tolist() == [True] * 3 + [False] * 6


@pytest.mark.parametrize("seed", range(5))
def test_presence_agrees_with_a_list_of_every_history(seed):
    evidence = np.random.default_rng(seed).normal(1.0, 6.0, 9)
    histories = np.array(list(itertools.product([0, 1], repeat=len(evidence))))
    switches = np.abs(np.diff(histories, prepend=1)).sum(axis=1)
    log_odds = histories @ evidence - 7.0 * switches
    leads = [log_odds[there == 1].max() - log_odds[there == 0].max() for there in histories.T]
    assert present(evidence, 7.0).tolist() == [lead > np.log(100) for lead in leads]


@pytest.fixture
def nustar(shared):
    return odkit.load(shared / "cases/nustar-flight")


@pytest.mark.parametrize(("along_km", "exposure_s"), [(0, 1100), (-110, 700), (110, 2000)])
def test_flight_photons_find_nustars_orbit(nustar, along_km, exposure_s):
    position = np.array(nustar.orbit.position_km)
    velocity = np.array(nustar.orbit.velocity_km_s)
    angle = along_km / np.linalg.norm(position)
    rate = np.linalg.norm(velocity) / np.linalg.norm(position)
    changes = {
        "orbit.position_km": (position * np.cos(angle) + velocity / rate * np.sin(angle)).tolist(),
        "orbit.velocity_km_s": (velocity * np.cos(angle) - position * rate * np.sin(angle)).tolist(),
        "observing.exposure_s": exposure_s,
    }
    summary = odkit.run(nustar.replace(changes)).summary
    assert 10 < summary["position_sigma_km"] < 13
    assert summary["position_error_km"] < 14  # the three reach 8.5, 11.1 and 9.2
    assert summary["accepted"] == summary["measurements"] and summary["nis_mean"] < summary["nis_bounds"][1]


def test_a_pulsed_rate_that_is_overstated_yields_to_the_photons(nustar):
    """Were the stated rate believed, the sigma would fall by a tenth."""
    overstated = nustar.replace({"pulsar.1.pulsed_per_s": 2.5 * nustar.pulsar[0].pulsed_per_s})
    usual = odkit.run(nustar).summary
    summary = odkit.run(overstated).summary
    assert summary["accepted"] == usual["accepted"]
    assert summary["position_sigma_km"] == pytest.approx(usual["position_sigma_km"], rel=0.04)


@pytest.mark.parametrize("kept_s", [0, 20_000])
def test_scrambled_photons_claim_nothing(nustar, kept_s, tmp_path):
    events = nustar.measurements.events[0]
    with fits.open(events.file) as parts:
        times = parts[1].data["TIME"]
        late = times > times[-1] - 41_400 + kept_s
        times[late] += np.random.default_rng(0).uniform(-0.01, 0.01, late.sum())
        parts.writeto(tmp_path / "events.fits")
    with pytest.warns(odkit.OdkitWarning, match="the pulse is missing" if kept_s else "no pulse is found"):
        result = odkit.run(nustar.replace({"measurements.events.1.file": tmp_path / "events.fits"}))
    # The very place at which the pulse goes can be judged only to an exposure.
    assert result.accepted.values[result.seconds.values > kept_s].sum() <= (2 if kept_s else 0)
    assert result.accepted.values[result.seconds.values < kept_s - 1000].all()
    assert kept_s or (result.summary["position_sigma_km"] > 300 and result.summary["verdict"] != "consistent")
