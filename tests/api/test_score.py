import numpy as np
import oem
import pytest

import odkit
from odkit.astro.ephemeris import Ephemeris
from odkit.io.ccsds.oem_writer import write_oem
from odkit.results import headline

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
BURN = {"at_s": 6000.0, "delta_v_m_s": [0.0, 30.0, 0.0], "axes": "rtn"}


@pytest.fixture(scope="module")
def run():
    return odkit.run(odkit.load("benchmark-leo").replace({"duration_s": 43_200, "maneuver": [BURN]}))


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run.save(folder)
    return folder


@pytest.fixture(scope="module")
def truth(folder):
    return folder / "simulated-truth.oem"


def written(path, run, sigma_scale=1.0, shift_s=0.0, center="earth"):
    """The run's estimates as another program might give them. A scale of None leaves out the covariance."""
    epoch = odkit.Epoch.parse(run.dataset.epoch)
    seconds = run.seconds.values
    states = 1e3 * run.estimate.values[:, :6].T + Ephemeris().relative_state("earth", center, epoch, seconds)
    covariances = sigma_scale and (1e3 * sigma_scale) ** 2 * run.covariance.values[:, :6, :6].T
    write_oem(path, "mine", center, epoch + shift_s, seconds, states, covariances)
    return path


def test_a_runs_own_file_gets_the_runs_figures_even_at_a_burn(run, folder, truth):
    scored = odkit.score(folder / "estimate.oem", truth)
    for name in headline.NAMES:
        assert scored.summary[name] == (None if "clock" in name else pytest.approx(run.summary[name], rel=1e-6))
    assert scored.rtn_velocity_error_km_s.values == pytest.approx(run.rtn_velocity_error_km_s.values, abs=1e-9)
    errors = run.error.values[:, :6, None]
    nees = errors.mT @ np.linalg.solve(run.covariance.values[:, :6, :6], errors)
    assert scored.nees.values == pytest.approx(nees.ravel(), rel=1e-4)
    assert (scored.summary["verdict"], scored.summary["warnings"]) == ("consistent", [])
    between = odkit.score(folder / "trajectory.oem", truth)
    assert between.position_error_km.values == pytest.approx(run.trajectory_position_error_km.values, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"sigma_scale": 1 / 3}, "overconfident"),
        ({"sigma_scale": 3.0}, "underconfident"),
        ({"sigma_scale": None}, "untested"),
        ({"shift_s": 37.0}, "diverged"),
    ],
)
def test_the_verdicts(run, truth, tmp_path, changes, verdict):
    assert odkit.score(written(tmp_path / "mine.oem", run, **changes), truth).summary["verdict"] == verdict


def test_one_bad_row_is_named_and_does_not_rule_the_verdict(run, truth, tmp_path):
    spoilt = type(run)(run.dataset.copy(deep=True))
    spoilt.estimate[30, 3] += 0.1
    summary = odkit.score(written(tmp_path / "mine.oem", spoilt), truth).summary
    assert summary["verdict"] == "consistent"
    assert summary["explanation"].endswith("in a few rows, the worst of them 5.2 h from the epoch.")


def test_another_centre_xml_and_covariances_along_the_orbit_give_the_same_nees(run, folder, truth, tmp_path):
    expected = odkit.score(folder / "estimate.oem", truth).nees.values
    assert odkit.score(written(tmp_path / "moon.oem", run, center="moon"), truth).nees.values == pytest.approx(expected)
    oem.OrbitEphemerisMessage.convert(folder / "estimate.oem", tmp_path / "mine.xml", "xml")
    assert odkit.score(tmp_path / "mine.xml", truth).nees.values == pytest.approx(expected, rel=1e-3)

    position, velocity = np.split(run.estimate.values[-1, :6], 2)
    normal = np.cross(position, velocity)
    axes = np.array([position, np.cross(normal, position), normal])
    turn = np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=1, keepdims=True))
    in_rtn = turn @ run.covariance.values[-1, :6, :6] @ turn.T
    rows = "\n".join(" ".join(map(str, in_rtn[row, : row + 1])) for row in range(6))
    block = f"COVARIANCE_START\nEPOCH = {run.time.values[-1]}\nCOV_REF_FRAME = RTN\n{rows}\nCOVARIANCE_STOP\n"
    path = written(tmp_path / "rtn.oem", run, sigma_scale=None)
    path.write_text(path.read_text() + block)
    scored = odkit.score(path, truth)
    assert np.isnan(scored.nees.values[:-1]).all()
    assert scored.summary["final_nees"] == pytest.approx(expected[-1])


def test_it_is_saved_opened_and_compared(run, folder, truth, tmp_path, cli):
    outcome = cli("score", written(tmp_path / "bare.oem", run, sigma_scale=None), truth, "--out", tmp_path / "bare")
    assert (outcome.status, "position error" in outcome.out) == (0, True)
    assert (tmp_path / "bare/errors.csv").read_text().count("\n") == 73
    scored = odkit.score(folder / "estimate.oem", truth)
    both = odkit.compare({"odkit": run, "bare": tmp_path / "bare", "scored": scored})
    both.save(tmp_path / "both")
    assert both.late_position_rms_km.values == pytest.approx(run.summary["late_position_rms_km"])
    assert "trusted" not in repr(both)
    assert scored.plot("consistency").axes
    with pytest.raises(odkit.InputError, match="since its file states no covariance"):
        odkit.open_result(tmp_path / "bare").plot("consistency")
    assert cli("score", folder / "estimate.oem", truth, "--out", folder).status == 2


def test_what_cannot_be_scored_is_named(run, folder, truth, tmp_path):
    with pytest.warns(odkit.OdkitWarning, match="1 of 72 estimates are not scored"):
        odkit.score(written(tmp_path / "late.oem", run, shift_s=1.0), truth)
    with pytest.raises(odkit.InputError, match=r"has no state at a time that .* covers"):
        odkit.score(written(tmp_path / "later.oem", run, shift_s=1e6), truth)
    with pytest.raises(odkit.InputError, match="estimate: takes the path of an orbit file"):
        odkit.score(folder, truth)
    head, _, tail = (folder / "estimate.oem").read_text().rpartition("\nEPOCH")
    first, variance, *rest = tail.split("\n")
    for spoilt, message in (([], "has 20 numbers"), ([f"-{variance}"], "not positive semidefinite")):
        (tmp_path / "bad.oem").write_text("\n".join([f"{head}\nEPOCH{first}", *spoilt, *rest]))
        with pytest.raises(odkit.InputError, match=rf"bad.oem: line \d+: this covariance (is )?{message}"):
            odkit.score(tmp_path / "bad.oem", truth)


def test_a_covariance_of_zeros_is_named_as_the_reason_that_nothing_is_tested(run, truth, tmp_path):
    epoch = odkit.Epoch.parse(run.dataset.epoch)
    seconds = run.seconds.values[:3]
    states = 1e3 * run.estimate.values[:3, :6].T
    write_oem(tmp_path / "zeros.oem", "mine", "earth", epoch, seconds, states, np.zeros((6, 6, 3)))
    summary = odkit.score(tmp_path / "zeros.oem", truth).summary
    assert summary["verdict"] == "untested"
    assert "only zeros" in summary["explanation"]
