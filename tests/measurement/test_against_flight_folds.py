"""The catalogue beside NICER's folds. Its values were fitted to them, so this is a guard and no blind test."""

from fractions import Fraction

import numpy as np
import pytest
from astropy.io import fits
from scipy import stats

from odkit.astro.time import Epoch
from odkit.io.timing.par import read_timing_model
from odkit.measurement.pulsar.noise import Signal, phase_information, toa_sigma
from odkit.photons.fitting.simulate import simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.pulsars.catalogue import lookup
from odkit.pulsars.profile import Profile

FOLDS = {"B1937+21": (0, 29e3), "J0030+0451": (2, 29.5e3), "J0437-4715": (4, 19.7e3)}
# The harmonics that stand out of each fold's noise. B1937+21's pulse is narrower than its fold's bins.
HARMONICS = {"J0030+0451": 2, "J0437-4715": 2, "J0218+4232": 4, "B0531+21": 22}


def flight_fold(shared, name):
    """The counts in each bin of phase, and the exposure."""
    if name in FOLDS:
        return np.load(shared / "data/templates/nicer_folds.npz")["profiles"][FOLDS[name][0]], FOLDS[name][1]
    folder = shared / "data/photons" / ("nicer-crab" if name == "B0531+21" else "nicer-j0218")
    (events, header), good = (
        fits.getdata(folder / "events.fits", header=True),
        fits.getdata(folder / "events.fits", "GTI"),
    )
    times = events["TIME"].astype(float)
    exposure = np.diff(np.clip([good["START"], good["STOP"]], times.min(), times.max()), axis=0).sum()
    if name != "B0531+21":
        return np.histogram(np.loadtxt(folder / "pint_phases.txt") % 1, 32, (0, 1))[0], exposure
    origin = Epoch.from_mjd(Fraction(header["MJDREFI"]) + Fraction(header["MJDREFF"]), "TDB")
    phases = read_timing_model(shared / "data/catalogues/Crab.gro").phase(origin, times).fraction % 1
    return np.histogram(phases, 256, (0, 1))[0], exposure


def signal_of(name):
    pulsar = lookup(name)
    return Signal(pulsar.profile, pulsar.pulsed_rate, pulsar.background_rate)


def aligned(profile, counts):
    """The profile moved onto the fold, and its mean in each bin."""
    bins = len(counts)
    binned = Profile(profile.harmonics * np.sinc(profile.orders / bins)).shifted(-0.5 / bins)
    shifts = np.arange(0, 1, 1 / 2048)
    shift = shifts[np.argmax(binned(np.arange(bins) / bins - shifts[:, None]) @ counts)]
    return profile.shifted(shift), binned.shifted(shift).sampled(bins)


@pytest.mark.parametrize("name", ["B1937+21", *HARMONICS])
def test_the_bound_is_that_of_the_flight_fold(shared, name, figure):
    (counts, exposure), ours = flight_fold(shared, name), signal_of(name)
    if name in HARMONICS:
        orders = np.arange(1, HARMONICS[name] + 1)
        shape = Profile(np.fft.rfft(counts)[orders] / counts.sum() / np.sinc(orders / len(counts)))
        # Counting noise adds a known power to each harmonic.
        noise = 2 * np.sum((2 * np.pi * orders) ** 2) / exposure
        information = phase_information(Signal(shape, counts.sum() / exposure, 0.0)) - noise
    else:
        rates = np.polyfit(aligned(ours.profile, counts)[1], counts * len(counts) / exposure, 1)
        information = phase_information(Signal(ours.profile, *rates))
    frequency = float(lookup(name).timing.rotation.frequency(np.zeros(())))
    found, expected = 1e6 * float(toa_sigma(ours, frequency, 1800.0)), 1e6 / frequency / np.sqrt(1800 * information)
    assert found == pytest.approx(expected, rel=0.2)
    figure(f"fold-{name}", catalogue_us=found, flight_us=expected)


@pytest.mark.parametrize("name", ["B1937+21", *HARMONICS])
def test_simulated_photons_have_the_shape_of_the_flight_fold(shared, name):
    (counts, exposure), ours = flight_fold(shared, name), signal_of(name)
    moved = ours._replace(profile=aligned(ours.profile, counts)[0])
    span = np.array([0.0, round(10 * exposure)])
    times = simulate_photons(PhaseTrack(span, span, 1.0), [span], moved, np.random.default_rng(0))  # a cycle a second
    found = stats.chi2_contingency([counts, np.histogram(times % 1, len(counts), (0, 1))[0]])
    print(f"{name}: chi-square {found.statistic:.0f} on {found.dof}, p = {found.pvalue:.2f}")
    assert found.pvalue > 0.01 and len(times) / 10 == pytest.approx(counts.sum(), rel=0.12)
