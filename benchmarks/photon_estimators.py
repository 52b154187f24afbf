"""Both TOA estimators against the Cramér–Rao bound, and the threshold exposure, on simulated photons.

Usage: python benchmarks/photon_estimators.py [bound | threshold | manual] [exposures]
"""

import sys

import figures
import numpy as np

from odkit.measurement.pulsar.noise import Signal, threshold_exposure, toa_sigma
from odkit.photons.fitting.fold import fold
from odkit.photons.fitting.fourier import fit_fourier
from odkit.photons.fitting.likelihood import fit_pulse
from odkit.photons.fitting.simulate import simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.pulsars.catalogue import lookup
from odkit.pulsars.profile import Profile

SEXTANT = ("B1821-24", "B1937+21", "J0218+4232", "J0030+0451", "J0437-4715", "B0531+21")
AWKWARD = {
    "no background": Signal(Profile.from_gaussians([(0, 0.02, 1)]), 1.0, 0.0),
    "background × 60": Signal(Profile.from_gaussians([(0, 0.02, 1)]), 1.0, 60.0),
    "peaks 1.15 : 1": Signal(Profile.from_gaussians([(0, 0.04, 1.15), (0.5, 0.04, 1)]), 1.0, 1.0),
    "spike on a hump": Signal(Profile.from_gaussians([(0, 0.004, 0.1), (0.05, 0.15, 0.9)]), 1.0, 1.0),
}
DRIFT_CYCLES = 0.1
PULSES = 100_000


def sextant_signals():
    return {p.name: Signal(p.profile, p.pulsed_rate, p.background_rate) for p in map(lookup, SEXTANT)}


def trials(signal, exposure_s, count, fourier=False):
    """Rows of error, sigma and flag, in units of the bound, for each estimator.

    The pulse has a random phase and drifts by up to half the range that is searched. Taylor's fit has no frequency
    to fit, so its photons are folded at the true one.
    """
    rng, good, frequency = np.random.default_rng(0), np.array([[0.0, exposure_s]]), PULSES / exposure_s
    bound, rows = float(toa_sigma(signal, 1.0, exposure_s)), []
    for _ in range(count):
        late, drift = rng.uniform(-0.5, 0.5), rng.uniform(-0.5, 0.5) * DRIFT_CYCLES
        track = PhaseTrack(good[0], [-late - drift / 2, PULSES - late + drift / 2], frequency + drift / exposure_s)
        seconds = simulate_photons(track, good, signal, rng)
        fits = [fit_pulse(seconds * frequency, seconds, good, signal, DRIFT_CYCLES / exposure_s)]
        if fourier:
            fits.append(fit_fourier(fold(track(seconds) + late, 2048), signal.profile))
        rows.append([(((f.phase - late + 0.5) % 1 - 0.5) / bound, f.phase_sigma / bound, bool(f.flag)) for f in fits])
    return np.array(rows).transpose(1, 2, 0)


def rms(values):
    return np.sqrt(np.mean(values**2)) if values.size else np.nan


def at_the_bound(count):
    print("At twice the threshold. Flagged results are left out of the statistics.")
    print("| pulsar | exposure, s | estimator | flagged | bias / its error | scatter / bound | scatter / sigma |")
    for name, signal in sextant_signals().items():
        exposure_s = 2 * threshold_exposure(signal)
        results = trials(signal, exposure_s, count, fourier=True)
        for method, (error, sigma, flagged) in zip(("likelihood", "Fourier"), results, strict=True):
            error, sigma = error[flagged == 0], sigma[flagged == 0]
            bias = error.mean() / error.std() * np.sqrt(error.size)
            cells = f"{flagged.sum():.0f} | {bias:+.1f} | {rms(error):.3f} | {rms(error) / rms(sigma):.3f}"
            print(f"| {name} | {exposure_s:,.0f} | {method} | {cells} |", flush=True)


def around_the_threshold(count):
    print("Maximum likelihood: the share flagged, and the scatter of the rest over the bound (of all, in brackets).")
    print("| signal | threshold, s | at a quarter | at half | at the threshold |")
    for name, signal in (sextant_signals() | AWKWARD).items():
        threshold_s, cells = threshold_exposure(signal), []
        for factor in (0.25, 0.5, 1.0):
            error, _, flagged = trials(signal, factor * threshold_s, count)[0]
            cells.append(f"{flagged.mean():.0%}, {rms(error[flagged == 0]):.2f} ({rms(error):.1f})")
        print(f"| {name} | {threshold_s:,.4g} | {' | '.join(cells)} |", flush=True)


def for_the_manual(count):
    """Maximum likelihood well over the threshold, and well under it."""
    for name, signal in sextant_signals().items():
        threshold_s = threshold_exposure(signal)
        for label, factor in (("over", 2.0), ("under", 0.25)):
            error, sigma, flagged = trials(signal, factor * threshold_s, count)[0]
            good = flagged == 0
            found = {
                "flagged": flagged.mean(),
                "over_bound": rms(error[good]),
                "over_sigma": rms(error[good]) / rms(sigma[good]),
                "all_over_bound": rms(error),
            }
            figures.show(f"toa-{label}-{name}", exposures=count, **found)


if __name__ == "__main__":
    studies = {"bound": at_the_bound, "threshold": around_the_threshold, "manual": for_the_manual}
    study = studies[sys.argv[1] if sys.argv[1:] else "bound"]
    study(int(sys.argv[2]) if sys.argv[2:] else 2000)
