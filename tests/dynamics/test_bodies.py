import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp

import odkit
from odkit.astro.constants import BODIES, DAY
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris, _open
from odkit.astro.time import Epoch
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError, OdkitWarning
from odkit.io.gravity.files import read_field
from odkit.mission.motion.bodies import ephemeris_of
from odkit.mission.motion.forces import force_model

EPOCH = Epoch.parse("2026-01-01T00:00:00 TDB")
NOW = float(EPOCH - Epoch.parse("2000-01-01T12:00:00 TDB"))
C20, C22, S22 = -9.1e-5, 3.5e-5, -2e-8
ROWS = f"2 0 {C20} 0\n2 1 0 0\n2 2 {C22} {S22}\n"
LAYOUTS = {
    "GMAT": "COMMENT   1\nC made up\nPOTFIELD165165  0 4.9028e+12 1.738e+06 1.0e+00\nRECOEF    2  0   -9.1e-05\n"
    "RECOEF    2  1    0.0e+00 0.0e+00\nRECOEF    2  2    3.5e-05-2.0e-08\nRECOEF  165164   -2.7e-08 7.0e-08\nEND",
    "SHADR": ".1738E+04, .49028E+04, .1E-03,  2,  2,  1, .0E+00, .0E+00\n" + ROWS.replace(" ", ","),
    "SHADR with GM first": "4902.8, 1738.0, 0.0,  2,  2,  1, 0.0, 0.0\n" + ROWS.replace(" ", ", "),
    "Tudat": "0.49028E+13 0.1738E+07\n1 0 0 0 0 0\n" + ROWS,
    "GSFC": "# a note\n4.9028D+12 1.738D+06 2 2\n" + ROWS,
    "STK": f"stk.v.4.3\nGm 4.9028e12\nRefDistance 1738000\nNormalized Yes\nBEGIN Coefficients\n{ROWS}END Coefficients",
    "SHM": "FIRST SHM\nEARTH 0.49028D+13 0.1738D+07\nSHM 2 2 1.00 fully normalized\n"
    + "".join(f"GRCOF2 {row}\n" for row in ROWS.splitlines()),
    "GRGS": "FIELD\n AE 1/F GM OMEGA\n0.1738E+070.2980E+030.49028E+130.7292E-04\nDATE\nDEGREE\n L M DOT\n" + ROWS,
    "ICGEM 2": "gravity_constant 4.9028e12\nradius 1738000\nformat icgem2.0\nend_of_head\n"
    "gfct 2 0 -8e-5 0 0 0 20000101.0000 20220101.0000\ngfct 2 0 -9.6e-5 0 0 0 20220101.0000 20500101.0000\n"
    "trnd 2 0 1e-6 0 0 0 20220101.0000 20500101.0000\nacos 2 0 1e-6 0 0 0 20220101.0000 20500101.0000 1.0\n"
    f"gfc 2 1 0 0\ngfc 2 2 {C22} {S22}",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_field(tmp_path, layout):
    (tmp_path / "f").write_text(LAYOUTS[layout])
    field, _ = read_field(tmp_path / "f", 2, EPOCH, "moon")
    found = field.gm, field.radius, field.cosine[2, 0], field.cosine[2, 2], field.sine[2, 2]
    np.testing.assert_allclose(found, [4.9028e12, 1738e3, C20, C22, S22], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")
def test_a_mutated_gravity_file_is_read_or_refused(tmp_path):
    random = np.random.default_rng(1)
    for text in list(LAYOUTS.values()) * 25:
        start = random.integers(len(text))
        junk = random.choice(["", "\n", " ", "-", ",", "1e999", "²", "nan", "0", "x"])
        (tmp_path / "f").write_text(text[:start] + junk + text[start + random.choice([0, 1, 5, 999]) :], "utf-8")
        try:
            assert np.isfinite(read_field(tmp_path / "f", 2, EPOCH, "moon")[0].cosine).all()
        except InputError as error:
            assert error.file


def test_a_table_of_unnormalised_terms_is_noticed(tmp_path):
    (tmp_path / "f").write_text("4.9028e12 1738000\n2 0 -2.0322e-4 0\n")
    with pytest.warns(OdkitWarning, match="unnormalised"):
        assert read_field(tmp_path / "f", 2, EPOCH, "moon")[0].j2 == pytest.approx(2.0322e-4)


@pytest.mark.parametrize(
    ("body", "name"), [("moon", "GRGM660PRIM_to150.gfc"), ("moon", "LP165P.cof"), ("mars", "jgmro120d.txt")]
)
def test_the_built_in_terms_are_those_of_the_published_files(shared, body, name):
    field, own = read_field(shared / "data/gravity" / name, 120, EPOCH, body)[0].truncated(4, 4), built_in_field(body)
    np.testing.assert_allclose(field[2:], own[2:], atol=1e-7 if name.endswith("cof") else 1e-12, rtol=0)


def test_a_file_cut_by_default_warns_and_a_missing_one_names_the_product(tmp_path):
    (tmp_path / "f").write_text(LAYOUTS["GMAT"])
    scenario = odkit.load("lunar-orbit").replace({"dynamics.gravity_degree": None})
    with pytest.warns(OdkitWarning, match="cut to degree 2 by default; set dynamics.gravity_degree"):
        force_model(scenario.replace({"dynamics.gravity_file": str(tmp_path / "f")}), "moon")
    with pytest.raises(InputError, match=r"dynamics.body\[1\].gravity_degree: .*MRO120D"):
        force_model(scenario.replace({"dynamics.body": [{"name": "mars", "gravity_degree": 50}]}), "moon")


@pytest.mark.parametrize(("degree", "plain_km"), [(2, 10.66), (20, 2.45), (50, 0.14)])
def test_mars_express_is_predicted_as_by_a_plain_integrator(shared, degree, plain_km, figure):
    scenario = odkit.load(shared / "cases/mars-orbiter/scenario.toml").replace({"dynamics.gravity_degree": degree})
    rows = np.loadtxt(shared / "cases/mars-orbiter/answers.csv", delimiter=",", skiprows=1)[[0, -1]]
    (start, end), states = rows[:, 0], 1e3 * rows[:, 1:7].T
    propagator = Propagator(force_model(scenario, "mars"), Epoch.parse(scenario.epoch), (start, end))
    miss = np.linalg.norm(propagator.trajectory(states[:, 0], [end], start)[:3, 0] - states[:3, 1]) / 1e3
    assert miss < 2 * plain_km
    figure(f"mars-express-{degree}", km=miss)


@pytest.mark.parametrize(("degree", "plain_km"), [(2, 1.24), (20, 0.047), (50, 0.054)])
def test_the_artemis_flyby_is_predicted_as_by_a_plain_integrator(shared, degree, plain_km, figure):
    scenario = odkit.load(shared / "cases/artemis1-flyby/scenario.toml").replace(
        {"dynamics.body.1.gravity_degree": degree, "maneuver": []}
    )
    lines = (shared / "data/orbits/artemis1_as_flown.oem").read_text().splitlines()
    rows = [
        next(line.split() for line in lines if line.startswith(f"2022-11-21T{time}"))
        for time in ("13:02:08", "16:54:08")
    ]
    (start, end), states = (
        (Epoch.parse(row[0], "UTC").to("TT") for row in rows),
        1e3 * np.array([row[1:7] for row in rows], dtype=float),
    )
    propagator = Propagator(force_model(scenario, "earth"), start, (0, span := float(end - start)))
    miss = np.linalg.norm(propagator.trajectory(states[0], [span])[:3, 0] - states[1, :3]) / 1e3
    assert miss < 2 * plain_km
    figure(f"artemis-flyby-{degree}", km=miss)


IO_GM, IO_RADIUS = 5959.9e9, 421_800e3


def write_moon(path, frame="J2000"):
    """A moon on a circle about Jupiter, given from the system's barycentre as JPL's kernels have it."""
    times, gm = NOW + np.arange(-4, 8, 0.02) * DAY, BODIES["jupiter"].gm
    angles = np.sqrt(gm / IO_RADIUS**3) * (times - NOW)
    states = np.array([state_from_elements(gm, IO_RADIUS, 0, 0.4, 0, 0, angle) for angle in angles]) * (1 - IO_GM / gm)
    states = (states.reshape(-1, 2, 3) @ spiceypy.pxform("J2000", frame, 0.0).T).reshape(-1, 6) / 1e3
    handle = spiceypy.spkopn(str(path), "moon", 0)
    spiceypy.spkw13(handle, 501, 5, frame, times[0], times[-1], "moon", 9, len(times), states, times)
    spiceypy.spkcls(handle)
    return {"name": "Io", "spk": str(path), "naif_id": 501, "gm_km3_s2": IO_GM / 1e9, "radius_km": 1821.0}


def with_moon(table):
    return odkit.load("outer-planets").replace(
        {"dynamics": {"gravity_degree": 0, "third_bodies": ["sun"], "body": [table]}}
    )


@pytest.mark.parametrize("frame", ["J2000", "ECLIPJ2000"])
def test_a_craft_orbits_a_moon_from_an_spk(tmp_path, frame):
    scenario = with_moon(write_moon(tmp_path / "io.bsp", frame))
    planets, model = ephemeris_of(scenario), force_model(scenario, "jupiter")
    moon = planets.relative_state("io", "jupiter", EPOCH, [0.0, 7000.0])
    np.testing.assert_allclose(
        moon[:, 0], state_from_elements(BODIES["jupiter"].gm, IO_RADIUS, 0, 0.4, 0, 0, 0), atol=0.01
    )
    assert model.gravity.gm + IO_GM == pytest.approx(BODIES["jupiter"].gm, rel=1e-14)
    local, gm = state_from_elements(IO_GM, 2000e3, 0, 1.0, 0, 0, 0), model.gravity.gm

    def rates(seconds, state):
        away = state_from_elements(gm + IO_GM, IO_RADIUS, 0, 0.4, 0, 0, np.sqrt((gm + IO_GM) / IO_RADIUS**3) * seconds)[
            :3
        ]
        tide = gm * (away / IO_RADIUS**3 - (away + state[:3]) / np.linalg.norm(away + state[:3]) ** 3)
        return np.append(state[3:], tide - IO_GM * state[:3] / np.linalg.norm(state[:3]) ** 3)

    peer = solve_ivp(rates, (0, 7000), local, "DOP853", rtol=1e-12, atol=1e-9).y[:3, -1]
    ours = Propagator(model, EPOCH, (0, 7000), planets).trajectory(moon[:, 0] + local, [7000.0])[:3, 0]
    np.testing.assert_allclose(ours - moon[:3, 1], peer, atol=0.08, rtol=0)


def test_a_missing_body_and_a_short_file_are_named(tmp_path):
    table = write_moon(tmp_path / "io.bsp")
    with pytest.raises(InputError, match=r"io.bsp: holds no body 502, .* only 501; correct naif_id"):
        ephemeris_of(with_moon(table | {"naif_id": 502})).state("io", EPOCH)
    with pytest.raises(InputError, match=r"io.bsp: io is needed in the year 2026.*covers the run"):
        ephemeris_of(with_moon(table)).state("io", EPOCH, 9 * DAY)
    with Ephemeris().path.open("rb") as whole:
        start = whole.read(300_000)
    for size in (0, 500, 1500, 62_500, 300_000):
        (tmp_path / "cut.bsp").write_bytes(start[:size])
        with pytest.raises(InputError, match="cut short"):
            Ephemeris(tmp_path / "cut.bsp").state("earth", EPOCH)


def test_a_planetary_file_in_ecliptic_axes_is_turned(tmp_path):
    state, times = Ephemeris().state("mars", EPOCH), np.array([NOW, NOW + 1.0])
    turned = (state.reshape(2, 3) @ spiceypy.pxform("J2000", "ECLIPJ2000", 0.0).T).T / 1e3
    handle = spiceypy.spkopn(str(tmp_path / "e.bsp"), "planets", 0)
    spiceypy.spkw02(handle, 4, 0, "ECLIPJ2000", NOW - 1, times[1], "mars", 2.0, 1, 1, turned.ravel(), NOW - 1)
    spiceypy.spkcls(handle)
    np.testing.assert_allclose(Ephemeris(tmp_path / "e.bsp").state("mars", EPOCH), state, atol=1e-3, rtol=0)


def test_no_open_file_is_left_for_a_fork_to_share():
    assert np.isfinite(Ephemeris().state("neptune", EPOCH)).all()
    assert _open(Ephemeris().path).daf.file.closed
