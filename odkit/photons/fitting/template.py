"""Templates: a pulse shape built from observations, with its phase zero and its calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.photons.fitting.fit import wrapped
from odkit.photons.fitting.fold import h_test, harmonic_sums
from odkit.pulsars.names import canonical_name
from odkit.pulsars.profile import Profile

MAX_HARMONICS = 512
_LEAST_H = 25.0  # noise passes this once in 20,000 tries
_LEAST_ALIGNING_POWER = 8  # of the fundamental, over the noise's. Its phase is then known to a quarter of a radian


class Template(NamedTuple):
    """``shape`` has its own phase zero, which comes at the timing model's phase ``model_phase``.

    ``model_phase`` is None until the template is calibrated, and the two zeros are then taken for one.
    ``phase_sigma`` is the noise in that zero, which every TOA made with the template shares.
    """

    shape: Profile
    model_phase: float | None = None
    phase_sigma: float = 0.0
    pulsed_rate: float | None = None
    background_rate: float | None = None
    pulsar: str | None = None

    @property
    def profile(self) -> Profile:
        """The pulse against the timing model's phase."""
        return self.shape.shifted(self.model_phase) if self.model_phase else self.shape

    def warn_if_not_of(self, name: str) -> None:
        if self.pulsar and canonical_name(self.pulsar) != canonical_name(name):
            warn(f"the template was built from {self.pulsar}, but is used for {name}; check that it is the right one")


def pulsed_part(harmonics: NDArray[np.complex128]) -> tuple[Profile, float]:
    """Give what stands above the lowest point of a unit-mean shape, and its share of the whole."""
    shrinking = 4 * np.abs(harmonics).sum()  # enough that no sample is clipped at zero
    shrunk = Profile(harmonics / shrinking).sampled(8 * Profile(harmonics).resolution)
    share = float((1 - shrunk.min()) * shrinking)
    return Profile(harmonics / share), share


def harmonics_above_noise(sums: NDArray[np.complex128], noise_power: float) -> int:
    """Keep harmonics while their power averages over three times the noise.

    The H-test's factor of two overshoots now and then, because a bright peak's noise is alike in many harmonics.
    """
    excess_power = np.abs(sums[:MAX_HARMONICS]) ** 2 - 3 * noise_power
    return int(np.argmax(np.cumsum(excess_power))) + 1


def build_template(
    folds: Sequence[Floats], exposure_s: float, zero: str, calibrate: bool, harmonics: int | None = None
) -> Template:
    """Sum finely binned observations. Folded on a known orbit (``calibrate``) they are in phase already.

    Otherwise each is first turned so that its fundamental has phase zero, as the paper describes.
    """
    if zero not in ("fundamental", "peak"):
        raise InputError(f"unknown phase zero {zero!r}; use fundamental or peak")
    if harmonics is not None and not 1 <= harmonics <= MAX_HARMONICS:
        raise InputError(f"a template has 1 to {MAX_HARMONICS} harmonics, not {harmonics}")
    if not calibrate and len(folds) > 1:
        folds = [_aligned(fold) for fold in folds]
    counts = np.sum(folds, axis=0)
    h, _ = h_test(counts)
    if h < _LEAST_H:
        raise InputError(f"no pulse is detected (H = {h:.1f}); check the timing model and the orbit, or add photons")

    sums = harmonic_sums(counts)
    photons = float(counts.sum())
    kept = harmonics or harmonics_above_noise(sums, photons)
    shape, share = pulsed_part(sums[:kept] / photons)
    offset = shape.fundamental_phase if zero == "fundamental" else shape.peak_phase
    slope = shape.shifted(-0.5 / counts.size).sampled(counts.size, 1)
    curvature = share * photons * float(np.mean(slope**2))
    rate = photons / exposure_s
    share = min(share, 1.0)
    return Template(
        shape=shape.shifted(-offset),
        model_phase=wrapped(offset) if calibrate else None,
        phase_sigma=math.sqrt(counts @ slope**2) / curvature,  # as in Taylor's fit
        pulsed_rate=rate * share,
        background_rate=rate * (1 - share),
    )


def _aligned(counts: Floats) -> Floats:
    """Turn a fold so that its fundamental has phase zero."""
    fundamental = harmonic_sums(counts)[0]
    if abs(fundamental) ** 2 < _LEAST_ALIGNING_POWER * counts.sum():
        raise InputError("an observation is too faint to align on its fundamental; leave it out, or calibrate")
    return np.roll(counts, round(np.angle(fundamental) / (2 * np.pi) * counts.size))
