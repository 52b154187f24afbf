"""An event file with its timing model and orbit: the photons' phases, a block at a time."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import AU, C
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.fits.events import Band, read_events
from odkit.io.orbits.files import read_orbit
from odkit.io.text import PathLike
from odkit.io.timing.par import read_timing_model
from odkit.measurement.pulsar.barycenter import Observer, position_correction
from odkit.photons.fitting.intervals import contains, duration, merged, occupied
from odkit.photons.fitting.phasing import photon_phases
from odkit.pulsars.timing import TimingModel

OrbitSource = Trajectory | PathLike | Sequence[PathLike] | None

_NEGLIGIBLE_S = 1e-8  # a smaller timing error gets no warning
_EARTH_ORBIT_M = 7e6
_SITES = {"SOLARSYSTEM": "@", "GEOCENTRIC": "coe"}  # tempo2's codes, by TIMEREF
_MOST_COVERAGE_CHECKS = 1e6  # the orbit is asked about each second of good time, or about so many times in all


class _Survey(NamedTuple):
    """What one pass over the selected photons finds."""

    photons: int
    first: float
    last: float
    in_order: bool


def load_timing(par: TimingModel | PathLike, ephemeris: Ephemeris, written_by: str | None = None) -> TimingModel:
    """Read a par file, unless it is a model already."""
    return read_timing_model(par, ephemeris, written_by) if isinstance(par, str | os.PathLike) else par


def load_orbit(orbit: OrbitSource, ephemeris: Ephemeris | None = None) -> Trajectory | None:
    """Read any orbit files, unless they are a trajectory already."""
    if isinstance(orbit, Trajectory):
        return orbit
    return read_orbit(orbit, ephemeris=ephemeris) if orbit else None


class PulsarEvents:
    """One pulsar's event file, with all that gives a photon its phase. ``odkit.Photons`` describes the arguments."""

    def __init__(
        self,
        events: PathLike,
        par: TimingModel | PathLike,
        orbit: OrbitSource = None,
        *,
        energy_kev: Band | None = None,
        channels: Band | None = None,
        ephemeris: PathLike | None = None,
        written_by: str | None = None,
        correct_position: bool = False,
    ) -> None:
        planets = Ephemeris(Path(ephemeris) if ephemeris else None)
        self.events = read_events(events, energy_kev, channels)
        site = _SITES.get(self.events.place, self.events.telescope)
        self.model = load_timing(par, planets, written_by).recorded_at(site, self.events.telescope)
        local = self.events.place == "LOCAL"
        if local and not orbit:
            raise InputError("the times are the spacecraft's own, so its orbit is needed; give the orbit file", events)
        if orbit and not local:
            warn(f"{events}: the times are already corrected (TIMEREF {self.events.place}), so the orbit is not used")
        self.observer = Observer(load_orbit(orbit, planets) if local else None, planets, self.events.barycentred)
        if correct_position and not local:
            if not (self.events.barycentred and self.events.corrected_for):
                cause = "only barycentred times with RA_OBJ and DEC_OBJ can be moved to another position"
                raise InputError(f"{cause}; correct the original file again, for the timing model's position", events)
            self.observer = dataclasses.replace(self.observer, moved_for=self.events.corrected_for)
        if not local and self.events.rows:
            self._warn_of_other_position()
        self._warn_of_mismatches(planets)

    def row_phases(self) -> Iterator[Floats]:
        """Give the phase of every row of the event table, whatever its time or energy."""
        self.model.warn_of_unknown_phase_zero()
        epoch = self.events.epoch
        rows_before = 0
        for seconds in self.events.blocks(selected=False):
            covered = self.observer.covers(epoch, seconds)
            if not covered.all():
                row = int(covered.argmin())
                cause = f"the orbit has no position: {self._lack(seconds[row])}, or remove those photons"
                raise InputError(cause, self.events.path, f"row {rows_before + row + 1}")
            yield photon_phases(self.model, self.observer, epoch, seconds)
            rows_before += seconds.size

    def good_photons(self) -> Iterator[tuple[Floats, Floats]]:
        """Phases and times, in order, of the photons that pass the cuts and lie in ``good_time``."""
        good = self.good_time
        epoch = self.events.epoch
        blocks = self.events.blocks() if self._survey.in_order else [self.events.times()]
        used = 0
        for block in blocks:
            seconds = block[contains(good, block) & self.observer.covers(epoch, block)]
            used += seconds.size
            yield photon_phases(self.model, self.observer, epoch, seconds), seconds
        if left_out := self._survey.photons - used:
            warn(
                f"{self.events.path}: {left_out:,} photons were left out, because the orbit does not cover their times"
            )

    @functools.cached_property
    def good_time(self) -> Floats:
        """The file's good-time intervals, as far as it holds photons and the orbit holds positions."""
        survey = self._survey
        if not survey.photons:
            raise InputError("no photon lies in good time and within the cuts; widen the cuts", self.events.path)
        good = occupied(self.events.intervals, survey.first, survey.last, survey.photons)
        if self.observer.orbit is not None:
            good = self._covered_part(good)
        if not good.size:
            raise InputError(f"the orbit covers none of the photons: {self._lack(survey.first)}", self.events.path)
        return good

    def _covered_part(self, intervals: Floats) -> Floats:
        """The part of some intervals in which the orbit holds positions."""
        step_s = max(1.0, duration(intervals) / _MOST_COVERAGE_CHECKS)
        pieces = []
        for start, stop in intervals:
            times = np.append(np.arange(start, stop, step_s), stop)
            covered = self.observer.covers(self.events.epoch, times)
            steps = np.column_stack([times[:-1], times[1:]])
            pieces.append(steps[covered[:-1] & covered[1:]])
        return merged(np.concatenate(pieces))

    def _lack(self, seconds: float) -> str:
        """Say why the orbit has no position at a time, and what to do."""
        orbit, epoch = self.observer.orbit, self.events.epoch
        if isinstance(orbit, Trajectory) and not orbit.covers(epoch, seconds):
            return orbit.lack(epoch, seconds)
        return "it has gaps there; supply more rows"

    @functools.cached_property
    def _survey(self) -> _Survey:
        photons = 0
        first = np.inf
        last = -np.inf
        in_order = True
        for seconds in self.events.blocks():
            if seconds.size:
                in_order = in_order and seconds[0] >= last and bool((seconds[1:] >= seconds[:-1]).all())
                photons += seconds.size
                first = min(first, seconds.min())
                last = max(last, seconds.max())
        return _Survey(photons, first, last, in_order)

    def _warn_of_mismatches(self, planets: Ephemeris) -> None:
        """Warn where the timing model does not suit these photons, or their times are in doubt."""
        events, model = self.events, self.model
        ephemeris_in_use = events.ephemeris if events.barycentred else planets.name
        if ephemeris_in_use:
            model.warn_of_other_ephemeris(ephemeris_in_use)
        if events.rows and model.valid_mjd:
            mjd = float(events.epoch.mjd)
            start, finish = model.valid_mjd
            if not start - 1 <= mjd <= finish + 1:
                warn(
                    f"the photons (MJD {mjd:.0f}) lie outside the span that the timing model of {model.name} was"
                    f" fitted to (MJD {start:.0f} to {finish:.0f}), so its phase is an extrapolation"
                )
        model.warn_of_left_out()
        events.warn_of_doubtful_times()

    def _warn_of_other_position(self) -> None:
        """Warn of the error left in times that were corrected for another direction than the timing model's."""
        events, model = self.events, self.model
        direction = model.direction(events.epoch)
        used = events.corrected_for or tuple(direction.tolist())
        half_chord = float(np.linalg.norm(direction - used)) / 2
        angle = 2 * math.asin(min(half_chord, 1.0))
        parallax = AU / abs(model.distance_m)
        apart = f"for a position {math.degrees(angle) * 3600:.3g} arcsec from that of the timing model"

        if self.observer.moved_for or not events.barycentred:
            # The spacecraft's offset from the geocentre stays projected on the old direction.
            left_s = angle * _EARTH_ORBIT_M / C
            if left_s > _NEGLIGIBLE_S:
                warn(
                    f"{events.path}: the times were corrected {apart} (RA_OBJ, DEC_OBJ), which leaves an error of up"
                    f" to {left_s * 1e6:.2g} µs in low Earth orbit; correct the original file again to be rid of it"
                )
        elif events.corrected_for and (angle + parallax) * AU / C > _NEGLIGIBLE_S:
            shift_s = self._largest_correction_s(used)
            if shift_s > _NEGLIGIBLE_S:
                warn(
                    f"{events.path}: the times were barycentred {apart} (RA_OBJ, DEC_OBJ) and without parallax, which"
                    f" moves them by {shift_s * 1e3:.3g} ms. Use --correct-position (correct_position=True) to mend it"
                )
        elif model.binary and model.binary.orientation:
            size_s = model.binary.axis_s * parallax / math.sin(model.binary.orientation.inclination)
            if size_s > _NEGLIGIBLE_S:
                warn(
                    f"{events.path}: barycentred times lack the binary's annual-orbital parallax, of up to"
                    f" {size_s * 1e9:.0f} ns; use the file from before barycentring to have it"
                )

    def _largest_correction_s(self, direction: tuple[float, ...]) -> float:
        """How far the times would move, were they corrected from this direction, at some ten ends of good time."""
        ends = self.events.intervals.ravel()
        stride = max(1, ends.size // 9)
        ends = ends[np.abs(ends) < 1e9]  # a file that states no good time has ends centuries away
        observer = dataclasses.replace(self.observer, moved_for=direction)
        corrections = position_correction(self.model, observer, self.events.epoch, np.append(ends[::stride], 0.0))
        return float(np.abs(corrections).max())
