import csv
import json
import shutil

import numpy as np
import oem
import pytest
from astropy.time import Time

import odkit
from odkit.astro.time import Epoch

PLAIN_EKF_KM = {"sentinel3a": 4.12, "artemis1": 14.56}


@pytest.mark.parametrize("case", PLAIN_EKF_KM)
def test_flown_orbits_through_the_fixed_interface(shared, cli, tmp_path, case, figure):
    folder = shared / "cases" / case
    assert cli("run", folder / "scenario.toml", "--out", tmp_path).status == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        "estimates.csv",
        "summary.json",
        "estimate.oem",
        "trajectory.csv",
        "trajectory.oem",
        "result.nc",
        "report.html",
    }
    rows = list(csv.DictReader((tmp_path / "estimates.csv").read_text().splitlines()))
    toas = list(csv.DictReader((folder / "toas.csv").read_text().splitlines()))
    assert [(row["pulsar"], row["time"]) for row in rows] == [(toa["pulsar"], toa["time"]) for toa in toas]

    def column(*names):
        return np.array([[float(row[name]) for name in names] for row in rows])

    answers, half = np.loadtxt(folder / "answers.csv", delimiter=",", skiprows=1), len(rows) // 2
    error = column("x_km", "y_km", "z_km", "clock_bias_s") - answers[:, [1, 2, 3, 7]]
    rms, nis = (
        np.sqrt(np.mean(np.sum(error[half:, :3] ** 2, axis=1))),
        np.mean((column("residual_s") / column("residual_sigma_s")) ** 2),
    )
    assert rms < 1.15 * PLAIN_EKF_KM[case] and 0.6 < nis < 1.5
    assert (np.abs(error) < 4 * column("sigma_x_km", "sigma_y_km", "sigma_z_km", "sigma_clock_bias_s")).all()
    assert np.corrcoef(column("residual_s")[half:, 0], answers[half:, 8])[0, 1] > 0.5  # a late pulse is positive
    assert json.loads((tmp_path / "summary.json").read_text())["position_rms_km"] == pytest.approx(rms, rel=1e-3)
    message = oem.OrbitEphemerisMessage.open(tmp_path / "estimate.oem")
    np.testing.assert_allclose(message.states[-1].position, column("x_km", "y_km", "z_km")[-1], atol=1e-6)
    assert np.sqrt(message.covariances[-1].matrix[0, 0]) == pytest.approx(column("sigma_x_km")[-1, 0])
    figure(f"flown-{case}", km=rms, plain_km=PLAIN_EKF_KM[case])


def test_the_filter_never_sees_the_truth(shared):
    scenario = odkit.load(shared / "cases/artemis1")
    assert np.array_equal(odkit.run(scenario).estimate, odkit.run(scenario.replace({"truth.oem": None})).estimate)


@pytest.fixture
def artemis(shared, tmp_path):
    for folder in ("artemis1", "pulsars"):
        shutil.copytree(shared / "cases" / folder, tmp_path / folder, copy_function=shutil.copyfile)
        (tmp_path / folder).chmod(0o755)
    return tmp_path / "artemis1"


def restamp(folder, change):
    header, *rows = (line.split(",") for line in (folder / "toas.csv").read_text().splitlines())
    lines = [
        header,
        *(
            [name, change(number, Epoch.parse(time, "TT")).iso(), sigma]
            for number, (name, time, sigma) in enumerate(rows)
        ),
    ]
    (folder / "toas.csv").write_text("\n".join(map(",".join, lines)))


def test_stamps_in_tdb_give_the_same_orbit(shared, artemis):
    """TDB at the detector is TT, the geocentric series, and the v·ρ term."""
    from odkit.astro.ephemeris import Ephemeris

    answers = np.loadtxt(artemis / "answers.csv", delimiter=",", skiprows=1)
    restamp(
        artemis,
        lambda row, time: (
            time.to("TDB") + Ephemeris().state("earth", time)[3:] @ answers[row, 1:4] * 1e3 / 299_792_458**2
        ),
    )
    in_tdb, in_tt = odkit.run(odkit.load(artemis).replace({"clock.keeps": "TDB"})), odkit.run(shared / "cases/artemis1")
    assert (abs(in_tdb.estimate - in_tt.estimate)[:, :3] < 0.01 * in_tt.sigma.values[:, :3]).values.all()


def test_a_wild_toa_is_rejected_and_keeps_its_row(artemis):
    restamp(artemis, lambda row, time: time + 5e-4 * (row == 99))
    result = odkit.run(artemis)
    assert np.flatnonzero(~result.accepted.values).tolist() == [99]
    assert result.residual_s[99] == pytest.approx(5e-4, abs=6e-5)


def test_divergence_exits_3_and_still_writes(artemis, cli):
    noise = np.random.default_rng(0).uniform(0, 0.01, 200)
    restamp(artemis, lambda row, time: time + noise[row])
    assert cli("run", artemis / "scenario.toml", "--out", artemis / "out", "--set", "duration_s=90000").status == 3
    assert odkit.open_result(artemis / "out").summary["diverged"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("B1937+21,2022-11-17T01:45", "B1937+21,2022-11-31T01:45", ("toas.csv", "line 5")),
        ("B1937+21,2022-11-17T01:45", "B1937+21,2022-11-16T01:45", ("toas.csv", "line 5", "before the epoch")),
        ("J0218+4232,2022-11-17T00:45", "J0030+0451,2022-11-17T00:45", ("toas.csv", "line 3", "J0030+0451")),
    ],
)
def test_a_bad_toa_file_exits_2_and_damages_nothing(artemis, cli, old, new, words):
    (out := artemis / "out").mkdir()
    (out / "summary.json").write_text("earlier")
    (artemis / "toas.csv").write_text((artemis / "toas.csv").read_text().replace(old, new))
    status, _, message = cli("run", artemis / "scenario.toml", "--out", out)
    assert status == 2 and message.count("\n") == 1 and all(word in message for word in words)
    assert [path.read_text() for path in out.iterdir()] == ["earlier"]


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_truth_can_be_read_from_an_oem(shared):
    folder = shared / "cases/sentinel3a"
    changes = {"measurements": {}, "duration_s": 86_400, "observing.exposure_s": 3000, "pulsar.*.par": None}
    result = odkit.run(odkit.load(folder).replace(changes))
    flown = oem.OrbitEphemerisMessage.open(folder / "truth.oem")
    np.testing.assert_allclose(
        result.truth[-1, :3], flown(Time(result.time.values[-1], scale="tt")).position, atol=0.01
    )
    assert result.summary["simulated"] and result.summary["verdict"] == "consistent"


def test_a_known_orbit_is_followed_and_only_the_clock_is_estimated(shared):
    folder = shared / "cases/sentinel3a"
    result = odkit.run(
        odkit.load(folder).replace({"orbit": {"oem": folder / "truth.oem", "known": True}, "dynamics": {}})
    )
    bias = np.loadtxt(folder / "answers.csv", delimiter=",", skiprows=1)[:, 7]
    assert (abs(result.estimate[:, 6] - bias) < 3.5 * result.sigma[:, 6]).all() and result.sigma[-1, 6] < 4e-6
    assert result.position_error_km.max() < 1e-6
