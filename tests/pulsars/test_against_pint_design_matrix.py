"""The errors of a timing model beside PINT's design matrix, and beside the covariance of a fit with it."""

import types

import numpy as np
import pytest

from odkit.astro.constants import DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.io.timing.par import read_timing_model
from odkit.measurement.pulsar.barycenter import Observer, barycentric_delay
from odkit.measurement.pulsar.extent import OPEN_ENDED
from odkit.measurement.pulsar.published_errors import errors_of
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.fit_errors import BINARY_KEYS, binary_partials, stated_fit

pytestmark = pytest.mark.filterwarnings(r"ignore:::pint\..*")

START, FINISH, LAST = 54_000, 57_000, 59_000
MJDS = np.sort(np.random.default_rng(0).uniform(START, LAST, 400))
FITTED = MJDS < FINISH
EPOCH = Epoch.from_mjd(FINISH, "TT")
SECONDS = (MJDS - FINISH) * DAY

SKY = "RAJ 17:13:49.53 1 1e-5;DECJ 47:30:37.5 1 2e-4;PMRA 9 1 0.02;PMDEC -6 1 0.03;PX 1.2 1 0.1;POSEPOCH 55500;"
STAR = "# written by PINT;PSR X;UNITS TDB;TNRedAmp -22;TNRedGam 4;" + SKY
SPIN = "F0 218.81184381090227 1 1e-12;F1 -4.0835e-16 1 1e-20;PEPOCH 55500;"
ELLIPSE = "PB 5.7410423 1 1e-9;A1 3.36674 1 1e-7;T0 55500.63 1 1e-6;OM 72.3 1 1e-4;"
CIRCLE = "A1 1.89799 1 2e-8;TASC 55500.4 1 3e-9;EPS1 4e-6 1 2e-8;EPS2 -9e-6 1 1e-8;"
ORBITS = {
    "ELL1": CIRCLE + "PB 1.5334494 1 5e-12;PBDOT 5e-13 1 9e-15;A1DOT -3e-16 1 2e-16;M2 0.21 1 0.002;SINI 0.97 1 1e-4",
    "ELL1H": CIRCLE + "FB0 7.5e-6 1 1e-17;FB1 3e-23 1 1e-25;H3 8e-7 1 2e-8;STIGMA 0.8 1 0.01",
    "BT": ELLIPSE + "ECC 0.3 1 1e-8;OMDOT 0.01 1 1e-5;GAMMA 0.001 1 1e-6",
    "DD": ELLIPSE + "ECC 0.3 1 1e-8;PBDOT 3e-12 1 1e-14;OMDOT 0.01 1 1e-5;M2 0.3 1 0.01;SINI 0.7 1 0.01",
}


@pytest.fixture(scope="module")
def toas(pint):
    return pint.toa.get_TOAs_array(MJDS, "geocenter", scale="tt", ephem="de440", include_bipm=False, planets=False)


def read_by_both(pint, toas, folder, lines):
    """odkit's model, and from PINT the advance in seconds by each parameter's unit, and by its sigma."""
    text = lines.replace(";", "\n")
    (folder / "x.par").write_text(text)
    theirs = pint.model(text)
    matrix, keys, _ = theirs.designmatrix(toas)
    by_unit = dict(zip(keys, -np.asarray(matrix, dtype=float).T, strict=True))
    by_sigma = {
        key: column * float(theirs[key].uncertainty.to_value(theirs[key].units))
        for key, column in by_unit.items()
        if key != "Offset"
    }
    timing = read_timing_model(folder / "x.par")
    return types.SimpleNamespace(timing=timing, path=folder / "x.par", by_unit=by_unit, by_sigma=by_sigma)


def effects(both):
    """For each line of the budget, the advance (TOAs, errors) that odkit's unit errors cause at the geocentre."""
    timing = both.timing
    source = Source("X", timing, None, 218.8, None, 0.0)
    position = Ephemeris().state("earth", EPOCH, SECONDS)[:3]
    direction = timing.direction(EPOCH, SECONDS)
    square_across = (position**2).sum(axis=0) - (direction * position).sum(axis=0) ** 2
    terms = np.vstack([np.ones(len(SECONDS)), position, square_across])
    seconds = SECONDS + barycentric_delay(timing, Observer(), EPOCH, SECONDS)
    found = {}
    for error in errors_of(Pulsar(name="X", par=both.path, errors="published"), source, EPOCH, "pulsar", OPEN_ENDED):
        block = error.block(source, EPOCH)
        by_state = np.einsum("tsk,kt->ts", error.loading(len(block.states), direction, seconds), terms)
        if block.moves:  # the spin's errors, as a quadratic
            quadratic = np.transpose([SECONDS**0, SECONDS, SECONDS**2 / 2])
            found["spin"] = quadratic @ block.parts(True)["X spin"][:3]
        else:
            found[block.source.removeprefix("X ")] = by_state @ block.prior(True)
    return found


def apart(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def test_the_partials_by_position_proper_motion_and_parallax(pint, toas, tmp_path):
    both = read_by_both(pint, toas, tmp_path, STAR + SPIN)
    ours = effects(both)
    for source, keys in {"direction": ("RAJ", "DECJ"), "proper motion": ("PMRA", "PMDEC"), "parallax": ("PX",)}.items():
        assert apart(ours[source], np.transpose([both.by_sigma[key] for key in keys])) < 1e-5, source


@pytest.mark.parametrize("model", ORBITS)
def test_the_partials_by_a_binary_orbit(pint, toas, tmp_path, model):
    both = read_by_both(pint, toas, tmp_path, f"{STAR}{SPIN}BINARY {model};{ORBITS[model]}")
    fit = stated_fit(both.timing, BINARY_KEYS)
    since_pepoch = (MJDS - 55_500) * DAY + barycentric_delay(both.timing, Observer(), EPOCH, SECONDS)
    assert len(fit.sigmas) == ORBITS[model].count(";") + 1
    for stated, ours in zip(fit.sigmas, binary_partials(fit, since_pepoch).T, strict=True):
        theirs = both.by_sigma[stated.key]
        if (model, stated.key) == ("BT", "ECC"):  # PINT's partial has the wrong sign on its constant term, x sin ω
            theirs = theirs + 2e-8 * 3.36674 * np.sin(np.radians(72.3 + 0.01 * (MJDS - 55_500.63) / 365.25))
        assert apart(ours, theirs) < 2e-4, stated.key


def with_sigmas_of_a_fit(lines, by_unit, keys, digits):
    """The lines with the sigmas of a fit to TOAs of 1 µs, and that fit's own factor (TOAs, errors) of the phase."""
    design = np.transpose([by_unit[key] for key in ("Offset", *keys)])
    lengths = np.linalg.norm(design, axis=0)
    factor = 1e-6 * np.linalg.inv(np.linalg.qr(design[FITTED] / lengths, mode="r")) / lengths[:, None]
    sigmas = dict(zip(keys, np.linalg.norm(factor[1:], axis=1), strict=True))
    rows = [line.split() for line in lines.split(";") if line]
    rows = [[*row[:3], f"{sigmas[row[0]]:.{digits - 1}e}"] if row[0] in sigmas else row for row in rows]
    return ";".join(map(" ".join, rows)), design @ factor[:, 1:], np.transpose([by_unit[k] * sigmas[k] for k in keys])


ROUND_ORBIT = "BINARY DD;ECC 2e-5 1 1;PBDOT 3e-12 1 1;" + ELLIPSE.replace("T0 55500.63", "T0 52000.63")
EARLY_SPIN = SPIN.replace("PEPOCH 55500", "PEPOCH 50000")


@pytest.mark.parametrize(
    ("source", "lines", "keys", "digits", "if_independent"),
    [
        ("spin", EARLY_SPIN, ("F0", "F1"), 6, 5),
        ("binary orbit", SPIN + ROUND_ORBIT, ("A1", "T0", "PB", "ECC", "OM", "PBDOT"), 1, 3000),
    ],
)
def test_the_sigmas_alone_give_the_predictions_of_the_whole_covariance(
    pint, toas, tmp_path, source, lines, keys, digits, if_independent, figure
):
    """Over the five years after the fit, with the epochs far outside its dates, and with sigmas of one digit."""
    lines = f"{STAR}START {START};FINISH {FINISH};{lines}"
    both = read_by_both(pint, toas, tmp_path, lines)
    lines, whole, independent = with_sigmas_of_a_fit(lines, both.by_unit, keys, digits)
    both.path.write_text(lines.replace(";", "\n"))
    both.timing = read_timing_model(both.path)
    ours = np.linalg.norm(effects(both)[source][~FITTED])
    assert ours == pytest.approx(np.linalg.norm(whole[~FITTED]), rel=0.05 if digits > 1 else 0.15)
    assert np.linalg.norm(independent[~FITTED]) > if_independent * ours
    figure(f"par-sigmas-{source}", ratio=ours / np.linalg.norm(whole[~FITTED]))
