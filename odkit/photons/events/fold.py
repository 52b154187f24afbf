"""Folding an observation, and building a template from several."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from odkit._version import __version__
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.photons.events.observation import PulsarEvents
from odkit.photons.fitting.fold import FINE_BINS, add_to_phaseogram, fold, h_test
from odkit.photons.fitting.intervals import duration
from odkit.photons.fitting.template import Template, build_template

MAX_BINS = 4096


@dataclass(frozen=True, repr=False)
class Fold:
    """Photons counted by slice of time and bin of phase, in ``phaseogram``. ``span_s`` counts from ``epoch``."""

    pulsar: str
    epoch: Epoch
    span_s: tuple[float, float]
    exposure_s: float
    phaseogram: Floats
    h: float
    harmonics: int

    @classmethod
    def of(cls, observation: PulsarEvents, bins: int, slices: int) -> Self:
        """Fold the photons in good time. The H-test takes a finer fold of its own."""
        if not (2 <= bins <= MAX_BINS and 1 <= slices <= MAX_BINS):
            raise InputError(f"a fold has 2 to {MAX_BINS} bins, and 1 to {MAX_BINS} slices")
        observation.model.warn_of_unknown_phase_zero()
        good = observation.good_time
        start = float(good[0, 0])
        stop = float(good[-1, 1])
        phaseogram = np.zeros((slices, bins))
        fine_counts = np.zeros(FINE_BINS)
        for phases, seconds in observation.good_photons():
            add_to_phaseogram(phaseogram, np.zeros(slices), phases, seconds, start, stop - start)
            fine_counts += fold(phases)
        h, harmonics = h_test(fine_counts)
        return cls(
            pulsar=observation.model.name,
            epoch=observation.events.epoch,
            span_s=(start, stop),
            exposure_s=duration(good),
            phaseogram=phaseogram,
            h=h,
            harmonics=harmonics,
        )

    @property
    def counts(self) -> Floats:
        return self.phaseogram.sum(axis=0)

    @property
    def phases(self) -> Floats:
        """The middle of each bin."""
        return (np.arange(self.counts.size) + 0.5) / self.counts.size

    @property
    def log10_false_alarm(self) -> float:
        """The chance that noise alone gives this H is exp(−0.4 H), after de Jager and Büsching."""
        return -0.4 * self.h / float(np.log(10))

    def __repr__(self) -> str:
        return (
            f"{self.pulsar}: {self.counts.sum():,.0f} photons in {self.exposure_s:,.0f} s\n"
            f"H = {self.h:.1f} with {self.harmonics} harmonics; false-alarm chance 10^{self.log10_false_alarm:.1f}"
        )

    def write_tables(self, folder: Path) -> None:
        """Write profile.csv, phaseogram.csv and summary.json."""
        rows = np.column_stack([self.phases, self.counts])
        np.savetxt(folder / "profile.csv", rows, ("%.10f", "%d"), ",", header="phase,counts", comments="")
        np.savetxt(folder / "phaseogram.csv", self.phaseogram, "%d", ",")
        start_s, stop_s = self.span_s
        summary = {
            "format_version": 1,
            "odkit": __version__,
            "pulsar": self.pulsar,
            "photons": int(self.counts.sum()),
            "start": str(self.epoch + start_s),
            "stop": str(self.epoch + stop_s),
            "exposure_s": self.exposure_s,
            "h_test": self.h,
            "harmonics": self.harmonics,
            "log10_false_alarm": self.log10_false_alarm,
        }
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def template_from(observations: Sequence[PulsarEvents], zero: str, calibrate: bool, harmonics: int | None) -> Template:
    """Fold each observation finely, and build one template from them all."""
    folds = [np.zeros(FINE_BINS) for _ in observations]
    for counts, observation in zip(folds, observations, strict=True):
        for phases, _ in observation.good_photons():
            counts += fold(phases)
    exposure_s = sum(duration(observation.good_time) for observation in observations)
    return build_template(folds, exposure_s, zero, calibrate, harmonics)._replace(pulsar=observations[0].model.name)
