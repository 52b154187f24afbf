"""Damaged files give a sound result or an InputError, and nothing else. ODKIT_FUZZ sets the number of examples."""

import contextlib
import os
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.ccsds.opm import read_oem, read_opm
from odkit.io.gravity.icgem import read_icgem
from odkit.io.orbits.tle import tle_state
from odkit.io.text import read_text
from odkit.io.timing.psrcat import read_psrcat
from odkit.io.timing.toas import read_toas

pytestmark = pytest.mark.filterwarnings("error", "ignore::odkit.errors.OdkitWarning")

AWKWARD = ["", "0", "-1", "nan", "inf", "1e308", "1e-320", "9" * 5000, "9999", "0001", "60", "²", "٣", "\0"]
AWKWARD += [*"\n\"',;#=<>[].:@ ", "META_START", "COVARIANCE_START", "TDB", "UTC", "MOON", "RTN", "&#0;"]
EDITS = st.lists(
    st.tuples(st.integers(0, 10**4), st.integers(0, 3), st.sampled_from(AWKWARD) | st.text(max_size=4)), max_size=3
)


def oem_numbers(path):
    orbit = read_oem(path)
    start, stop = orbit.span
    seconds = np.linspace(0, float(stop - start), 50)
    return orbit.state(start, seconds[orbit.covers(start, seconds)])


def opm_numbers(path):
    message = read_opm(path)
    return np.append(message.state, [] if message.covariance is None else message.covariance)


def tle_numbers(path):
    first, _, second = read_text(path).partition("\n")
    return tle_state(first, second, Epoch.from_mjd(58827, "TT"))


def toa_numbers(path):
    return read_toas(path, "UTC", ["B1937+21", "B1821-24"]).sigma_s


def psrcat_numbers(path):
    return read_psrcat(path, "J0218+4232").position


READERS = {
    "toas": toa_numbers,
    "spaced toas": toa_numbers,
    "oem": oem_numbers,
    "oem xml": oem_numbers,
    "opm": opm_numbers,
    "opm xml": opm_numbers,
    "icgem": lambda path: read_icgem(path, 2).cosine,
    "psrcat": psrcat_numbers,
    "tle": tle_numbers,
}


@pytest.fixture(scope="module")
def samples(shared):
    def text(name):
        return (shared / "data" / name).read_text()

    toas = "pulsar,time,sigma_s\nB1937+21,2016-12-31T23:59:60.0006595,8e-6\nB1821-24,59900.010416674312,2e-5\n"
    return {
        "toas": toas,
        "spaced toas": toas.replace(",", " "),
        "oem": text("orbits/OEMExample3.txt").partition("COVARIANCE_START")[0],
        "oem xml": text("orbits/OEMExample3.xml"),
        "opm": text("orbits/OPMExample3.txt").replace("TOD", "GCRF"),
        "opm xml": re.sub(r"(?s)<covarianceM.*Matrix>", "", text("orbits/OPMExample3.xml").replace("TOD", "GCRF")),
        "icgem": "\n".join(re.findall(r"(?m)^(?:earth|radius|norm|end|gfc +[012] ).*", text("gravity/JGM3.gfc"))),
        "psrcat": re.search(r"PSRJ +J0218\+4232[^@]*", text("catalogues/psrcat.db"))[0],
        "tle": "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  999\n"
        "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.5010347220248",
    }


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


@pytest.mark.parametrize("kind", READERS)
def test_the_undamaged_sample_is_read(samples, scratch, kind):
    scratch.write_text(samples[kind], encoding="utf-8")
    assert np.isfinite(READERS[kind](scratch)).all()


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=int(os.environ.get("ODKIT_FUZZ", 100)))
@given(edits=EDITS)
def test_damaged_text(samples, scratch, kind, edits):
    # The columns of a TLE are fixed, so it is damaged character by character.
    tokens = list(samples[kind]) if kind == "tle" else re.findall(r"[\w.]+|\s+|.", samples[kind])
    for place, count, replacement in edits:
        start = place % max(len(tokens), 1)
        tokens[start : start + count] = [replacement]
    scratch.write_text("".join(tokens), encoding="utf-8")
    with contextlib.suppress(InputError):
        assert np.isfinite(READERS[kind](scratch)).all()


@given(data=st.binary(max_size=60))
def test_any_bytes(scratch, data):
    scratch.write_bytes(data)
    for reader in READERS.values():
        with pytest.raises(InputError):
            reader(scratch)
