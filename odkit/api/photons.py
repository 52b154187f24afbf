"""The photon jobs as a user calls them, with results that plot and save themselves."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.atomic import atomic_folder
from odkit.io.fits.events import MAX_EVENTS_IN_MEMORY
from odkit.io.text import PathLike
from odkit.io.timing.templates import read_template_file, write_template
from odkit.photons.events.fold import Fold, template_from
from odkit.photons.events.observation import PulsarEvents
from odkit.photons.events.toa import Timing
from odkit.photons.fitting.template import Template
from odkit.progress import shows_progress
from odkit.pulsars.catalogue import is_catalogued, lookup
from odkit.pulsars.profile import Profile
from odkit.report.photon_plots import plot_fold, plot_timing


class FoldResult(Fold):
    def plot(self) -> Any:
        return plot_fold(self)

    def save(self, folder: PathLike) -> None:
        """Write profile.csv, phaseogram.csv, summary.json and fold.png."""
        with atomic_folder(folder) as staging:
            self.write_tables(staging)
            (staging / "fold.png").write_bytes(self._repr_png_())

    def _repr_png_(self) -> bytes:
        return self.plot()._repr_png_()


class TemplateResult(Template):
    def save(self, path: PathLike) -> None:
        write_template(path, self)

    def __repr__(self) -> str:
        zero = "not calibrated" if self.model_phase is None else f"at the timing model's phase {self.model_phase:+.5f}"
        return (
            f"{self.shape.harmonics.size} harmonics; {self.pulsed_rate:.4g} pulsed and {self.background_rate:.4g}"
            f" unpulsed counts a second\nphase zero {zero}, with a sigma of {self.phase_sigma:.2g} cycles"
        )


class TimingResult(Timing):
    def plot(self) -> Any:
        return plot_timing(self)

    def save(self, path: PathLike) -> None:
        """Write a tempo2 file if the name ends in .tim, and otherwise the TOA file that ``odkit run`` reads."""
        if is_tim(path):
            self.write_tim(path)
        else:
            self.write_toas(path)

    def _repr_png_(self) -> bytes:
        return self.plot()._repr_png_()


def _named_template(name: PathLike) -> Template:
    """Read a template file, or else take the catalogue's profile of that name."""
    if not is_catalogued(str(name)) or Path(name).is_file():
        return read_template_file(name)
    warn(f"the catalogue's profile of {name} has an arbitrary phase, and may not be your detector's")
    return Template(lookup(str(name)).profile, pulsar=str(name))


def is_tim(path: PathLike) -> bool:
    return str(path).lower().endswith(".tim")


class Photons(PulsarEvents):
    """One pulsar's photons, with what is needed to give each its pulse phase.

    A photon that falls in a gap of the orbit is left out with a warning, except by ``phases``, which refuses it.

    Barycentred times belong to the position in ``RA_OBJ`` and ``DEC_OBJ``. Each arcsecond between that and the timing
    model's position moves them by up to 2.4 ms, so a difference draws a warning. ``correct_position`` removes it. The
    correction puts the detector at the geocentre, which in low Earth orbit leaves 0.11 µs for each arcsecond.

    Args:
        events: an OGIP FITS event file.
        par: the pulsar's par file, or a timing model.
        orbit: one or more orbit files. Barycentred times need none.
        energy_kev, channels: (low, high) cuts.
        ephemeris: an SPK file to use in place of DE440.
        written_by: ``"PINT"`` or ``"tempo2"``, for a par file that does not tell.
        correct_position: move times that were barycentred for RA_OBJ and DEC_OBJ to the timing model's position.

    >>> import odkit
    >>> photons = odkit.simulate_events("benchmark-leo", "B1821-24", "b1821", intervals_s=[(0, 3000)], nominal=True)
    >>> photons = odkit.Photons("b1821/events.fits", "b1821/pulsar.par", "b1821/orbit.fits")
    """

    @shows_progress
    def phases(self) -> Floats:
        """The pulse phase of every row of the event table.

        Returns:
            An array of phases in cycles, from 0 up to 1.

        >>> import odkit
        >>> photons = odkit.simulate_events("benchmark-leo", "B1821-24", "b1821", intervals_s=[(0, 3000)], nominal=True)
        >>> bool(photons.phases().max() < 1)
        True
        """
        if self.events.rows > MAX_EVENTS_IN_MEMORY:
            cause = f"holds over the limit of {MAX_EVENTS_IN_MEMORY:,} photons in memory; use odkit phases"
            raise InputError(cause, self.events.path)
        phases = np.empty(self.events.rows)
        filled = 0
        for block in self.row_phases():
            phases[filled : filled + block.size] = block
            filled += block.size
        return phases

    @shows_progress
    def fold(self, bins: int = 64, slices: int = 32) -> FoldResult:
        """Fold the photons in good time into a pulse profile.

        Args:
            bins: how many bins of phase.
            slices: how many spans of time the phaseogram has.

        Returns:
            The profile and the phaseogram in counts, and the H-test. It has ``plot()`` and ``save(folder)``.

        >>> import odkit
        >>> photons = odkit.simulate_events("benchmark-leo", "B1821-24", "b1821", intervals_s=[(0, 3000)], nominal=True)
        >>> figure = photons.fold(bins=32).plot()
        """
        return FoldResult.of(self, bins, slices)

    @shows_progress
    def template(
        self, *others: "Photons", zero: str = "fundamental", calibrate: bool = True, harmonics: int | None = None
    ) -> TemplateResult:
        """Build a template, the pulse shape against which TOAs are measured.

        TOAs that are made with a calibrated template need no phase zero from the par file. They all share the error of
        its zero, which is not in their sigmas, so give that error to the filter as the pulsar's ``phase_offset``.

        Args:
            *others: more observations of the same pulsar.
            zero: put phase zero on the ``"fundamental"`` or the ``"peak"``.
            calibrate: take the orbit and clock as right, and record where the timing model puts that zero.
            harmonics: how many to keep; by default those above the noise.

        Returns:
            The template, with its rates in counts a second and its ``phase_sigma`` in cycles. It has ``save(path)``.

        >>> import odkit
        >>> photons = odkit.simulate_events("benchmark-leo", "B1821-24", "b1821", intervals_s=[(0, 3000)], nominal=True)
        >>> photons.template().phase_sigma < 0.05
        True
        """
        return TemplateResult(*template_from([self, *others], zero, calibrate, harmonics))

    @shows_progress
    def toas(
        self,
        template: Template | Profile | PathLike,
        exposure_s: float | None = None,
        method: str = "likelihood",
        drift_cycles: float = 1.0,
    ) -> TimingResult:
        """Measure pulse times of arrival.

        A TOA is the clock's reading for the pulse nearest its exposure's mean time. The delta position is c times the
        measured less the predicted TOA, which is how much nearer the pulsar the given orbit is than the spacecraft was.
        Both are known only modulo one period. An exposure gives no TOA if it has one of these flags:

        - ``weak``: noise alone would give such a peak more than once in 1,000.
        - ``ambiguous``: another peak, such as an interpulse, is within odds of 1,000 to 1.
        - ``drifting``: the frequency lies beyond ``drift_cycles``.
        - ``empty``, ``short`` or ``uncovered``: it has too few photons, under ten pulses, or a gap in the orbit.

        Args:
            template: a template, its file, or the name of a pulsar in the catalogue.
            exposure_s: the span of each TOA; by default a whole pass.
            method: ``"likelihood"``, which also fits the frequency, or ``"fourier"``.
            drift_cycles: how far the pulse may drift either way across an exposure.

        Returns:
            The exposures, with ``plot()`` and ``save(path)``. ``good`` lists those with a TOA, each of which has
            ``time``, ``sigma_s``, ``delta_position_km`` and ``delta_position_sigma_km``.

        >>> import odkit
        >>> photons = odkit.simulate_events("benchmark-leo", "B1821-24", "b1821", intervals_s=[(0, 3000)], nominal=True)
        >>> (toa,) = photons.toas("B1821-24").good
        >>> bool(abs(toa.delta_position_km) < 5 * toa.delta_position_sigma_km)
        True
        """
        if isinstance(template, str | os.PathLike):
            template = _named_template(template)
        chosen = Template(template) if isinstance(template, Profile) else template
        return TimingResult.of(self, chosen, exposure_s, method, drift_cycles)
