"""The errors of proper motions, parallaxes, spins and binary orbits in a flight."""

import json

import numpy as np
import pytest

import odkit
from odkit.astro.constants import AU, DAY, JULIAN_YEAR, MILLIARCSECOND, C
from odkit.measurement.pulsar.extent import Extent
from odkit.mission.assembly import assemble, begin
from odkit.pulsars.catalogue import catalogue, lookup, par_text

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

EPOCH_MJD = 61_041
PUBLISHED = {"pulsar.*.errors": "published"}
FAR_KM = 500 * AU / 1e3 * np.array([0.6, -0.64, 0.48]) * 0.999
STARS = {"A": ("02:00:00", "10:00:00", 0.03), "B": ("09:00:00", "-25:00:00", 0.1), "C": ("17:00:00", "60:00:00", 0.3)}
QUIET = "F0 300\nPEPOCH 57388.5\nTNRedAmp -20\nTNRedGam 4\n"  # ten years before the epoch
ORBIT = "BINARY ELL1\nPB 0.3 1 2e-9\nA1 2 1 1e-5\nTASC 57388.5 1 1e-7\nEPS1 0 1 1e-12\nEPS2 0 1 1e-12\n"


def star(folder, name, more="", **keys):
    ra, dec, parallax_sigma = STARS[name]
    sky = f"RAJ {ra} 1 1e-6\nDECJ {dec} 1 1e-5\nPMRA 0 1 0.01\nPMDEC 0 1 0.01\nPX 1 1 {parallax_sigma}\n"
    (folder / f"{name}.par").write_text(f"PSR {name}\n{sky}{QUIET}{more}")
    return {"name": name, "par": folder / f"{name}.par", "sigma_s": 1e-6, "errors": "published", **keys}


def low_orbit(**changes):
    return odkit.load("benchmark-leo").replace({"duration_s": 7200.0} | changes)


def far_out(pulsars):
    """Three pulsars, a perfect clock and no prior to speak of, so that each fixes the position along its own line."""
    orbit = {"center": "sun", "position_km": FAR_KM.tolist(), "velocity_km_s": [0.0, 0.0, 0.001]}
    orbit |= {"position_sigma_km": 100.0, "velocity_sigma_km_s": 1e-12}
    clock = {"keeps": "TDB", "bias_sigma_s": 1e-12, "rate_sigma": 1e-20, "jitter_sigma_per_s": 1e-30, "noise": "none"}
    changes = {"orbit": orbit, "clock": clock, "dynamics": {"acceleration_psd_m2_s3": 0.0}, "pulsar": pulsars}
    return low_orbit(**changes, **{"filter.cycle_sigma": 0.5})


def blocks(scenario):
    return {block.source: block for channel in begin(scenario)[0].channels for block in channel.blocks()}


def state_names(scenario):
    return [state.name for block in blocks(scenario).values() for state in block.states]


def test_the_budget_at_500_au_is_that_of_a_hand_calculation(tmp_path):
    pulsars = [star(tmp_path, name, errors_mode="ignore") for name in STARS]
    budget = odkit.lincov(far_out(pulsars)).summary["position_budget_km2"]
    hours, degrees = np.array([2.0, 9.0, 17.0]), np.array([10.0, -25.0, 60.0])
    ra, dec = np.radians(15 * hours), np.radians(degrees)
    directions = np.transpose([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    dilutions = np.linalg.norm(np.linalg.inv(directions), axis=0)
    across_km = np.linalg.norm(np.cross(directions, FAR_KM), axis=1)
    for name, dilution, across in zip(STARS, dilutions, across_km, strict=True):
        curvature_km = STARS[name][2] * MILLIARCSECOND * across**2 / (2 * AU / 1e3)
        drift_km = 0.01 * MILLIARCSECOND * 10 * across
        assert budget[f"{name} parallax"] ** 0.5 == pytest.approx(dilution * curvature_km, rel=0.004)
        assert budget[f"{name} proper motion"] ** 0.5 == pytest.approx(dilution * drift_km, rel=0.004)
    assert budget["C parallax"] > 10_000**2


def test_a_state_moves_the_pulse_as_another_par_file_would(tmp_path):
    """At 500 au, where the pulse passes the barycentre days apart from the spacecraft."""
    changes = {"PX 1 ": "PX 1.001 ", "PMDEC 0 ": "PMDEC 0.01 ", "A1 2 ": "A1 2.00001 "}
    states = {"A_parallax": 0.001 * MILLIARCSECOND, "A_proper_motion_north": 0.01 * MILLIARCSECOND / JULIAN_YEAR}
    states["A_binary_A1"] = 1.0
    scenario = far_out([star(tmp_path, "A", "BINARY ELL1\nPB 0.3\nA1 2 1 1e-5\nTASC 57388.5\n")])
    text = (tmp_path / "A.par").read_text()

    def advance_s(errors):
        mission = assemble(scenario)
        step = next(step for step in mission.steps if hasattr(step, "table"))
        state = np.zeros((mission.layout.size, 1))
        state[:3, 0] = 1e3 * FAR_KM
        for name, value in errors.items():
            state[mission.layout.row(name)] = value
        pulse = mission.channels[0]
        lateness, _ = pulse.predict(step.table, step.row, pulse.locate(mission.layout), state)
        line = step.table.lines[step.row]
        return line["fraction"] / line["frequency"] - lateness[0]

    nominal_s = advance_s({})
    for (old, new), (name, value) in zip(changes.items(), states.items(), strict=True):
        by_state_s = advance_s({name: value}) - nominal_s
        (tmp_path / "A.par").write_text(text.replace(old, new))
        assert by_state_s == pytest.approx(advance_s({}) - nominal_s, rel=0.03 if "binary" in name else 1e-3), name
        (tmp_path / "A.par").write_text(text)


def test_monte_carlo_agrees_with_lincov_on_poor_binaries_through_an_upload(tmp_path):
    upload = {"age_s": 1000 * DAY - 4000, "upload_interval_s": 1000 * DAY}
    pulsars = [star(tmp_path, name, ORBIT + "F1 0 1 1e-18\n", red_noise=upload, sigma_s=3e-6) for name in STARS]
    scenario = low_orbit(pulsar=pulsars)
    trials, analysis = odkit.montecarlo(scenario, 400, workers=1).summary, odkit.lincov(scenario)
    budget = analysis.summary["position_budget_km2"]
    assert trials["nees_mean"] == pytest.approx(trials["states"], rel=0.05)
    assert trials["late_position_rms_km"] == pytest.approx(analysis.summary["late_position_rms_km"], rel=0.06)
    assert sum(budget.values()) == pytest.approx(analysis.position_rms_km[-1] ** 2)
    assert sum(budget[f"{name} binary orbit"] for name in STARS) > 0.05 * sum(budget.values())


def test_a_par_files_spin_ages_from_its_own_epoch_unless_the_scenario_gives_an_age(tmp_path):
    def sigma_s(**keys):
        table = star(tmp_path, "A", **keys)
        table["par"].write_text(table["par"].read_text().replace("F0 300", "F0 300 1 3e-12"))
        return np.linalg.norm(blocks(low_orbit(pulsar=[table]))["A red noise"].parts(True)["A spin"][0])

    assert sigma_s() == pytest.approx(1e-14 * 10 * JULIAN_YEAR, rel=1e-3)
    assert sigma_s(red_noise={"age_s": JULIAN_YEAR}) == pytest.approx(1e-14 * (1.5 + 1) * JULIAN_YEAR, rel=1e-3)


def test_an_orbits_error_grows_with_age_until_an_upload(tmp_path):
    """An error of the period is one of orbital phase, σ_PB Δt / PB, which moves the pulse by up to 2π A1 / PB of it."""
    upload = {"age_s": 4 * JULIAN_YEAR, "upload_interval_s": 5 * JULIAN_YEAR}
    pulse = begin(low_orbit(pulsar=[star(tmp_path, "A", ORBIT, red_noise=upload)]))[0].channels[0]
    column = [state.name for block in pulse.blocks() for state in block.states].index("A_binary_PB")
    for years, since_middle in ((0.0, 5.5), (0.9, 6.4), (1.1, 1.6)):
        seconds = years * JULIAN_YEAR + np.linspace(0, 0.3 * DAY, 50)
        largest_s = np.abs(pulse.loading(np.ones((3, 50)) / 3**0.5, seconds)[:, column, 0]).max()
        assert largest_s == pytest.approx(2e-9 / 0.3 * since_middle * JULIAN_YEAR * 4 * np.pi / (0.3 * DAY), rel=0.02)


def test_only_the_states_that_could_matter_are_carried():
    station = odkit.load("iss-sextant").replace(PUBLISHED)
    added = [name for name in state_names(station) if any(word in name for word in ("proper", "parallax", "binary"))]
    assert added == ["B1821-24_proper_motion_east", "B1821-24_proper_motion_north", "J0218+4232_binary_TASC"]
    assert state_names(station.replace({"duration_s": 3600.0})) == state_names(station)
    longer = state_names(station.replace({"duration_s": 100 * DAY}))
    endless = state_names(station.replace({"duration_s": None}))
    assert set(state_names(station)) < set(longer) < set(endless)
    assert "J0437-4715_parallax" in endless and "J0437-4715_parallax" not in longer


def test_what_is_left_out_changes_no_figure(monkeypatch):
    scenario = low_orbit(**PUBLISHED)
    chosen = odkit.lincov(scenario).summary
    monkeypatch.setattr(Extent, "carries", lambda *_: True)
    whole = odkit.lincov(scenario).summary
    assert whole["states"] > chosen["states"] + 15
    assert chosen["position_rms_km"] == pytest.approx(whole["position_rms_km"], rel=3e-4)
    line = "J0218+4232 proper motion"  # which has states in only one of them
    assert chosen["position_budget_km2"][line] == pytest.approx(whole["position_budget_km2"][line], rel=5e-3)


def test_a_result_and_a_navigator_keep_the_states_that_they_were_saved_with(monkeypatch, tmp_path):
    """Those of a release that had none of these states go on without them."""
    scenario = low_orbit(**PUBLISHED)
    with monkeypatch.context() as patch:
        patch.setattr(Extent, "carries", lambda *_: False)
        navigator = odkit.Navigator(scenario)
        navigator.update("B1937+21", "2026-01-01T00:10:00.0004", sigma_s=8e-6)
        navigator.save(tmp_path / "old.json")
    assert not [name for name in json.loads((tmp_path / "old.json").read_text())["states"] if "parallax" in name]
    assert odkit.Navigator.open(tmp_path / "old.json").predict(900.0).state.equals(navigator.predict(900.0).state)

    odkit.Navigator(scenario).save(tmp_path / "new.json")
    assert "J0218+4232_binary_PB" in odkit.Navigator.open(tmp_path / "new.json").predict(0.0).state.state
    run = odkit.run(scenario)
    assert run.at(8000.0).state.state.values.tolist() == run.dataset.state.values.tolist()


def test_tables_replace_the_published_parallax_and_proper_motion():
    own = {"name": "B1821-24", "sigma_s": 1e-5, "errors": "published", "errors_mode": "consider"}
    found = blocks(low_orbit(pulsar=[own | {"parallax": {"sigma_mas": 2.0}, "proper_motion": {"sigma_mas_yr": 3.0}}]))
    assert found["B1821-24 parallax"].prior(False) == pytest.approx(2.0 * MILLIARCSECOND)
    assert found["B1821-24 proper motion"].prior(False) * JULIAN_YEAR / MILLIARCSECOND == pytest.approx(3 * np.eye(2))
    assert found["B1821-24 parallax"].mode == "estimate" and found["B1821-24 direction"].mode == "consider"


def test_a_model_without_a_parallax_is_wrong_by_the_catalogues(tmp_path):
    (tmp_path / "x.par").write_text(par_text("J0437-4715").replace("PX 6.378\n", ""))
    table = {"name": "J0437-4715", "par": tmp_path / "x.par", "sigma_s": 1e-5, "errors": "published"}
    found = blocks(low_orbit(pulsar=[table]))
    assert found["J0437-4715 parallax"].prior(True) / MILLIARCSECOND == pytest.approx(6.378, rel=1e-4)


def test_a_result_names_the_errors_that_nothing_states(tmp_path):
    lines = "PSR X\nRAJ 02:00:00 1 1e-6\nDECJ 10:00:00 1 1e-5\nBINARY ELL1\nPB 1\nA1 2\nTASC 57388\n"
    (tmp_path / "x.par").write_text(lines + QUIET)
    table = {"name": "X", "par": tmp_path / "x.par", "sigma_s": 1e-5, "errors": "published"}
    names = odkit.lincov(low_orbit(pulsar=[table])).summary["estimated_inputs"]["X"]
    assert "parallax's error" in names and sum("taken as zero" in name for name in names) == 3


@pytest.mark.parametrize("name", [pulsar.name for pulsar in catalogue() if pulsar.timing.binary and pulsar.fit_sigmas])
def test_no_catalogued_orbit_is_taken_to_be_worse_than_its_toas(name):
    """J0437-4715's T0 and OM, taken apart, would each be worth 7 ms, and J1231-1411's over a second."""
    pulse = begin(low_orbit(pulsar=[{"name": name, "errors": "published"}], duration_s=None))[0].channels[0]
    is_binary = ["binary" in state.name for block in pulse.blocks() for state in block.states]
    seconds = np.linspace(0, lookup(name).timing.binary.period_s, 40)
    sigma_m = C * np.linalg.norm(pulse.loading(np.ones((3, 40)), seconds)[:, is_binary, 0]) / 40**0.5
    assert 10 < sigma_m < (10_000 if name == "J1231-1411" else 600)


def test_a_cold_start_allows_for_the_parallaxes_across_its_volume():
    volume = {"center": "sun", "position_km": [3e9, 3e9, 1e9], "radius_km": 2000.0, "max_speed_km_s": 20.0}
    scenario = odkit.load("coldstart-deep-space").replace({"coldstart": volume, "truth": None})
    plain = odkit.coldstart(scenario).summary
    poor = odkit.coldstart(scenario.replace({"pulsar.*.parallax": {"sigma_mas": 0.05}})).summary
    assert poor["status"] == "fixed" and poor["position_sigma_km"] > 2 * plain["position_sigma_km"]


def test_what_matters_to_one_spacecraft_is_carried_by_all():
    pulsars = [{"name": name, "errors": "published"} for name in ("B1821-24", "J0218+4232")]
    scenario = odkit.load("geo").replace({"pulsar": pulsars, "duration_s": 7200.0, "detector.area_cm2": 1900.0})
    elements = scenario.model_dump(exclude_none=True)["orbit"]
    finer = {"name": "finer", "orbit": elements, "detector": {"area_cm2": 100_000.0}}
    first, *others = assemble(scenario.replace({"spacecraft": [finer]})).channels[1::2]
    names = [state.name for block in first.blocks() for state in block.states]
    assert set(names) > {name for name in state_names(scenario) if name.startswith("J0218")}
    assert [[state.name for block in other.blocks() for state in block.states] for other in others] == [names]
