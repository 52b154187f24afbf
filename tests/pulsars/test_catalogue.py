import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.timing.par import read_timing_model
from odkit.io.timing.psrcat import read_psrcat
from odkit.measurement.pulsar.noise import Signal, toa_sigma
from odkit.pulsars.catalogue import catalogue, lookup
from odkit.pulsars.names import canonical_name


@pytest.mark.parametrize(
    ("key", "spellings"),
    [
        ("B1937+21", ["PSR B1937+21", "psr j1939+2134", "1937+21", "PSR_J1939p2134", " PSRB1937 + 21"]),
        ("B1821-24", ["B1821−24", "J1824–2452A", "B1821-24A", "J1824m2452"]),
        ("B0531+21", ["Crab", "crab pulsar", "0534+2200"]),
        ("J1808.4-3658", ["SAX J1808.4−3658"]),
        ("J0024-7204C", ["PSR J0024-7204c"]),
    ],
)
def test_spellings_share_a_key(key, spellings):
    assert {canonical_name(text) for text in spellings} == {key}


def test_the_catalogue_is_broad_and_every_value_has_a_source():
    kinds = Counter(pulsar.kind for pulsar in catalogue())
    assert kinds.total() >= 25 and len(kinds) == 4 and min(kinds.values()) >= 3
    for pulsar in catalogue():
        assert lookup(pulsar.name.lower()) is pulsar
        assert pulsar.timing_source and not pulsar.timing.phase_zero_known
        flown = pulsar.name in ("B1937+21", "J0218+4232", "J0030+0451", "J0437-4715", "B0531+21")
        for source in (pulsar.rate_source, pulsar.profile_source):
            assert source.startswith("NICER flight data" if flown else "approximate")
        assert bool(pulsar.position_error) == bool(pulsar.position_error_source) == (pulsar.kind != "accreting")
        assert bool(pulsar.red_noise) == bool(pulsar.red_noise_source) and pulsar.spectrum
    assert pickle.loads(pickle.dumps(catalogue())) == catalogue()


def test_each_pulsar_is_where_its_j_name_says():
    for pulsar in catalogue():
        if pulsar.name[0] == "J":
            x, y, z = pulsar.timing.position
            minutes = np.arctan2(y, x) % (2 * np.pi) * 720 / np.pi
            assert minutes == pytest.approx(60 * int(pulsar.name[1:3]) + int(pulsar.name[3:5]) + 0.5, abs=0.51)
            assert (z > 0) == ("+" in pulsar.name)


def test_the_one_bright_pulsar_without_flight_data_has_its_published_sigma():
    pulsar = lookup("B1821-24")
    signal = Signal(pulsar.profile, pulsar.pulsed_rate, pulsar.background_rate)
    sigma_s = toa_sigma(signal, float(pulsar.timing.frequency(pulsar.timing.reference)), 1800.0)
    assert sigma_s * 1e6 == pytest.approx(4.7, rel=0.1)  # from Lohan and Putnam, AAS 19-645, Table 2


def test_the_crab_is_where_gaia_saw_it():
    for mjd, years in ((57388.5, 0), (61041.0, 10)):
        x, y, z = lookup("Crab").timing.direction(Epoch.from_mjd(Fraction(mjd), "TDB"))
        east = (np.degrees(np.arctan2(y, x)) - 83.63305926) * np.hypot(x, y)
        found_mas = 3.6e6 * np.array([east, np.degrees(np.arcsin(z)) - 22.01449737])
        assert found_mas == pytest.approx([-11.513 * years, 2.302 * years], abs=5e-5)


def assert_same_pulsar(model, other, same_place=True):
    epoch, seconds = other.reference, np.arange(0, 5e5, 5e4)
    assert not same_place or np.linalg.norm(model.direction(epoch) - other.direction(epoch)) < 2e-6
    np.testing.assert_allclose(model.frequency(epoch, seconds), other.frequency(epoch, seconds), rtol=5e-8)


def test_the_catalogue_agrees_with_the_models_of_the_cases(shared):
    paths = sorted((shared / "cases/pulsars").glob("*.par"))
    assert len(paths) == 9
    for path in paths:
        # The Crab's model there keeps the position that radio timing fixes by convention, 0.4″ from Gaia's.
        assert_same_pulsar(lookup(path.stem).timing, read_timing_model(path), same_place=path.stem != "B0531+21")


@pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")
@pytest.mark.parametrize("name", ["J1939+2134", "B1821−24", "J0218+4232", "J0437-4715", "J0030+0451", "Vela"])
def test_psrcat_agrees_with_independent_timing_models(shared, name):
    model = read_psrcat(shared / "data/catalogues/psrcat.db", name)
    assert_same_pulsar(model, read_timing_model(shared / f"cases/pulsars/{canonical_name(name)}.par"))


def test_an_unknown_name_gets_a_suggestion(shared):
    with pytest.raises(InputError, match="did you mean J0437-4715"):
        lookup("J0437-4751")
    with pytest.raises(InputError, match=r"psrcat.db: holds no pulsar .*did you mean"):
        read_psrcat(shared / "data/catalogues/psrcat.db", "J0437-4751")


@pytest.mark.parametrize(
    ("name", "par"),
    [
        ("B1937+21", "B1937+21_PINT_20220306.nb.par"),
        ("J0030+0451", "J0030+0451_PINT_20220302.nb.par"),
        ("J0437-4715", "J0437-4715_PINT_20220301.nb.par"),
        ("B1821-24", "ppta/J1824-2452A.par"),
        ("J2124-3358", "ppta/J2124-3358.par"),
    ],
)
def test_published_errors_are_those_of_their_par_files(shared, name, par):
    pulsar, model = lookup(name), read_timing_model(shared / "data/par" / par)
    assert pulsar.position_error.sigma_mas == pytest.approx(model.sky_errors.position_mas, rel=0.04)
    if "NANOGrav" in pulsar.red_noise_source:
        assert pulsar.red_noise == pytest.approx(model.red_noise, abs=0.006)
