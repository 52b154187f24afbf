import numpy as np
import pytest

import odkit
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.orbits.files import read_orbit
from odkit.mission.assembly import assemble
from odkit.photons.events.simulate import write_simulated_events

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


def test_photons_and_toas_give_the_same_accuracy():
    """A short version of benchmarks/sextant.py; 48 trials know NEES to 7% and the RMS to 6%."""
    scenario = odkit.load("iss-sextant").replace({"duration_s": 86_400})
    photons = odkit.montecarlo(scenario.replace({"measurements.level": "photon"}), 48, workers=1)
    assert photons.summary["diverged"] == 0 and photons.summary["measurement_shares"]["accepted"] > 0.99
    assert float(photons.nees[-10:].mean()) == pytest.approx(9, rel=0.2)
    assert photons.summary["late_position_rms_km"] == pytest.approx(
        odkit.lincov(scenario).summary["late_position_rms_km"], rel=0.2
    )
    replay = odkit.run(photons.scenario, trial=17)
    assert np.array_equal(replay.error[-1], photons.final_error[17])


def test_a_fading_source_is_flagged_by_its_photons():
    fade = {"kind": "fade", "pulsar": "B1821-24", "factor": 0.01, "at_s": 0}
    result = odkit.run(
        odkit.load("iss-sextant").replace({"duration_s": 40_000, "measurements.level": "photon", "fault": [fade]})
    )
    assert set(result.status.values[result.pulsar.values == "B1821-24"]) == {"weak"}


def test_event_files_steer_the_filter_to_the_true_orbit(shared, tmp_path):
    """The files come from the event simulator, which shares no tables with the filter; the orbit is a flown one."""
    case = odkit.load(shared / "cases/sentinel3a")
    plan = assemble(
        case.replace({"measurements": {}, "duration_s": 1e5, "detector.area_cm2": 4e4, "observing.visibility": False})
    )
    events = []
    for number, table in enumerate(case.pulsar):
        times = [(start + 1500.0 * number, start + 1500.0 * number + 1400) for start in range(10, 100_000, 6900)]
        folder = tmp_path / str(number)
        write_simulated_events(
            folder,
            table.par,
            case.truth.oem,
            plan.sources[number].signal,
            case.epoch,
            times,
            seed=number,
            clock_bias_s=4e-5,
        )
        events.append({"pulsar": table.name, "file": folder / "events.fits"})
    result = odkit.run(
        case.replace({"measurements": {"events": events}, "detector.area_cm2": 4e4, "observing.exposure_s": 1400})
    )
    assert (result.summary["accepted"], result.summary["verdict"]) == (60, "consistent")
    assert (result.position_error_km < 2.5 * result.position_sigma_km).all()
    assert result.summary["position_sigma_km"] < 2.5
    assert abs(result.summary["clock_bias_s"] - 4e-5) < 3 * result.summary["clock_bias_sigma_s"] < 1e-5


@pytest.mark.parametrize(("name", "hours"), [("iss-sextant", (5, 6)), ("geo", (83, 85)), ("mars-cruise", (359, 361))])
def test_a_scenarios_event_file_holds_its_clock_bias_even_across_a_burn(name, hours, tmp_path):
    scenario = odkit.load(name).replace({"clock.keeps": None, "detector.area_cm2": 2e4, "pulsar.1.background_per_s": 0})
    photons = odkit.simulate_events(
        scenario, "B1821-24", tmp_path, intervals_s=[3600.0 * np.array(hours)], clock_bias_s=1e-4
    )
    profile = odkit.rank_pulsars("B1821-24")["B1821-24"].pulsar.profile
    again = odkit.Photons(tmp_path / "events.fits", tmp_path / "pulsar.par", tmp_path / "orbit.fits")
    assert np.array_equal(again.phases(), photons.phases())
    toas = photons.toas(profile, exposure_s=900).good
    assert len(toas) >= 4 and all(abs(toa.offset_s + 1e-4) < 4 * toa.sigma_s < 1e-5 for toa in toas)


def test_a_scenarios_own_event_files_navigate_it(tmp_path):
    scenario = odkit.load("iss-sextant").replace({"duration_s": 86_400, "detector.area_cm2": 1e4})
    events = [{"pulsar": table.name, "file": tmp_path / table.name / "events.fits"} for table in scenario.pulsar]
    for row in events:
        odkit.simulate_events(scenario, row["pulsar"], row["file"].parent)
    result = odkit.run(scenario.replace({"measurements.events": events}))
    assert result.summary["verdict"] == "consistent"
    orbit = read_orbit(events[0]["file"].with_name("orbit.fits"))
    covered = orbit.covers(epoch := odkit.Epoch.parse(scenario.epoch), result.seconds.values)
    error = result.estimate.values[covered, :3] - orbit.state(epoch, result.seconds.values[covered])[:3].T / 1e3
    assert (np.linalg.norm(error, axis=1) < 3 * result.position_sigma_km.values[covered]).all()


def test_flight_photons_give_a_clock_error_on_a_known_orbit(shared, tmp_path):
    """RXTE's photons from B1509-58, with a template made from them and a prior that is 8 ms wrong."""
    folder = shared / "data/photons/rxte-b1509"
    orbit = read_orbit(folder / "orbit.fits")
    first, last = orbit.span
    seconds = np.arange(0.0, float(last - first), 60.0)
    write_oem(tmp_path / "orbit.oem", "RXTE", "earth", first, seconds, orbit.state(first, seconds))
    odkit.Photons(folder / "events.fits", folder / "pulsar.par", orbit).template().save(tmp_path / "template")
    pulsar = {
        "name": "B1509-58",
        "par": folder / "pulsar.par",
        "template": tmp_path / "template",
        "pulsed_per_s": 1.2,
        "background_per_s": 6.0,
    }
    changes = {
        "epoch": str(first),
        "duration_s": None,
        "orbit": {"oem": tmp_path / "orbit.oem", "known": True},
        "dynamics": {},
        "clock.bias_s": 8e-3,
        "clock.bias_sigma_s": 8e-3,
        "pulsar": [pulsar],
        "observing": {"exposure_s": 800},
        "measurements.events": [{"pulsar": "B1509-58", "file": folder / "events.fits"}],
    }
    summary = odkit.run(odkit.load("benchmark-leo").replace(changes)).summary
    assert summary["accepted"] == summary["measurements"] >= 3
    assert abs(summary["clock_bias_s"]) < 2 * summary["clock_bias_sigma_s"] < 3e-3


def test_barycentred_events_are_refused(shared):
    folder = shared / "data/photons/nicer-j0218"
    changes = {"observing": {}, "measurements.events": [{"pulsar": "J0218+4232", "file": folder / "events.fits"}]}
    with pytest.raises(odkit.InputError, match="already moved to the barycentre"):
        odkit.run(odkit.load("benchmark-leo").replace(changes))
