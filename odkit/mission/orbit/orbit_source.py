"""The orbit files that a scenario names, as functions of the flight's own time about its own centre."""

import functools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import Jump
from odkit.astro.time import Epoch
from odkit.astro.trajectory import DOUBTFUL_M, Trajectory, distance_text
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import InputError, OdkitWarning, collecting, warn
from odkit.io.orbits.files import format_of, read_orbit
from odkit.io.orbits.frames import origin_state
from odkit.mission.orbit.burn_at_start import state_before_burn
from odkit.platforms.platform import ORBIT_SIZE
from odkit.scenario.schema import Scenario, refuse

_NAMED_JUMPS = 5  # in one warning
_TESTED_GAPS = 50  # of the times that a file lacks, to find out why


class OrbitFile(NamedTuple):
    """An orbit file, with the name of the object that is wanted from it and the kernels that it needs."""

    path: Path
    wanted: str | None
    kernels: tuple[Path, ...]


def orbit_file(scenario: Scenario, path: Path | None) -> OrbitFile | None:
    """Give one of a scenario's orbit files, with the keys that say how to read it."""
    if path is None:
        return None
    orbit = scenario.orbit
    if orbit is None:
        return OrbitFile(path, None, ())
    wanted = None if orbit.object is None else str(orbit.object)
    file = OrbitFile(path, wanted, tuple(orbit.kernels))
    own = orbit.oem or orbit.opm or orbit.reference
    is_another_file = own is not None and own != path and path.is_file()
    if wanted is not None and is_another_file and _has_another_name(file, own, path.stat().st_mtime_ns):
        warn(f"{path}: names its object otherwise than orbit.object does, and is taken for the same spacecraft")
        return file._replace(wanted=None)
    return file


@functools.lru_cache(maxsize=4)
def _has_another_name(truth: OrbitFile, own: Path, changed_ns: int) -> bool:
    """Tell whether a truth's file holds one object, which it names in the way of another format than the orbit's."""
    if format_of(truth.path) == format_of(own):
        return False
    return not _is_readable(truth) and _is_readable(truth._replace(wanted=None))


def _is_readable(file: OrbitFile) -> bool:
    try:
        with collecting(), warnings.catch_warnings(action="ignore", category=OdkitWarning):
            read_orbit(*file)
    except InputError:
        return False
    return True


def warn_of_unused_file_keys(scenario: Scenario) -> None:
    """Warn of ``orbit.object`` and ``orbit.kernels`` where no file is read by them."""
    orbit = scenario.orbit
    assert orbit is not None
    paths = [path for path in (orbit.oem, orbit.opm, orbit.reference, scenario.truth.oem) if path]
    if orbit.object is not None and not (paths or orbit.tle):
        warn("orbit.object has no effect, since the scenario names no orbit file; remove it")
    if orbit.kernels and "SPK" not in map(format_of, paths):
        warn("orbit.kernels has no effect, since no orbit file is an SPK; a planetary kernel is named by ephemeris")


def known_oem(scenario: Scenario) -> OrbitFile | None:
    """The file that the filter follows in place of estimating an orbit."""
    return orbit_file(scenario, scenario.orbit.oem if scenario.orbit and scenario.orbit.known else None)


def true_oem(scenario: Scenario) -> OrbitFile | None:
    """The file that a simulated truth follows exactly, in place of being propagated."""
    return orbit_file(scenario, scenario.truth.oem) or known_oem(scenario)


def reference_oem(scenario: Scenario) -> OrbitFile | None:
    """The file of the nominal flight, about which truth and filter move by their own dynamics."""
    if scenario.orbit and scenario.orbit.reference and scenario.coldstart:
        cause = "a cold start has no nominal flight; name the file as truth.oem, or remove [coldstart]"
        raise refuse(scenario, "orbit.reference", cause)
    return orbit_file(scenario, scenario.orbit.reference if scenario.orbit else None)


def followed_oem(scenario: Scenario) -> OrbitFile | None:
    """The file that a simulated truth follows when nothing disturbs it."""
    return true_oem(scenario) or reference_oem(scenario)


def origin_of(body: str, center: str, epoch: Epoch, ephemeris: Ephemeris, seconds: Floats | float = 0.0) -> Floats:
    """Give the state of a file's centre about the scenario's. A file's planet is its system's barycentre."""
    if ephemeris.minor:
        return origin_state(body, epoch, seconds, ephemeris) - ephemeris.state(center, epoch, seconds)
    return ephemeris.relative_state(body, center, epoch, seconds)


class FileOrbit:
    """From seconds to states (6, times) about ``center``. With ``gaps``, times that the file lacks give NaN."""

    def __init__(self, trajectory: Trajectory, center: str, epoch: Epoch, ephemeris: Ephemeris, gaps: bool) -> None:
        self.trajectory = trajectory
        self.center = center
        self.epoch = epoch
        self.ephemeris = ephemeris
        self.gaps = gaps

    def __call__(self, seconds: Floats) -> Floats:
        wanted = np.ones(len(seconds), dtype=bool)
        if self.gaps:
            covered = self.trajectory.covers(self.epoch, seconds)
            if covered.any():  # or else reading them all says what is wrong
                wanted = covered
                self._warn_of_coarse_rows(seconds[~covered])
        orbits = np.full((ORBIT_SIZE, len(seconds)), np.nan)
        orbits[:, wanted], _ = self.trajectory.state_and_error(self.epoch, seconds[wanted])
        return orbits + origin_of(self.trajectory.center, self.center, self.epoch, self.ephemeris, seconds)

    def _warn_of_coarse_rows(self, lacking: Floats) -> None:
        """Warn if some of the times that the file lacks fall between rows that are too far apart."""
        tested = lacking[:: len(lacking) // _TESTED_GAPS + 1].tolist()
        coarse = [time for time in tested if self.trajectory.is_coarse(self.epoch, time)]
        if coarse:
            cause = self.trajectory.lack(self.epoch, coarse[0])
            warn(f"{self.trajectory.source}: the run is not scored throughout, since {cause}")

    def before(self, burns: Sequence[Burn]) -> tuple[float, Floats] | None:
        """Give a time and a state (6, 1) from before the first of ``burns``, if the state at the epoch holds it."""
        found = state_before_burn(self.trajectory, self.epoch, burns)
        if found is None:
            return None
        seconds = min(found.seconds, 0.0)
        origin = origin_of(self.trajectory.center, self.center, self.epoch, self.ephemeris, seconds)
        return seconds, (found.state + origin)[:, None]

    def review(self, seconds: Floats, jumps: list[Jump] | None = None, excused: Floats | None = None) -> None:
        """Warn of the jumps of position along a flight through ``seconds``, and of states in doubt elsewhere.

        ``excused`` are rows of (start, stop) in which the file's states are not used.
        """
        if jumps is None:
            jumps = self.trajectory.jumps(self.epoch, seconds[0], seconds[-1])
        moves = [jump for jump in jumps if jump.position_m > DOUBTFUL_M]
        if moves:
            sizes = {jump: (jump.position_m, distance_text(jump.position_m)) for jump in moves}
            warn(
                f"{self.trajectory.source}: the position jumps by {self.listed(sizes)}. The flight follows each jump;"
                " to avoid that, keep to one side of it, or supply a continuous orbit"
            )
        _, errors = self.trajectory.state_and_error(self.epoch, seconds)
        spans = [(jump.first, jump.last) for jump in moves]
        if excused is not None:
            spans.extend(excused)
        for first, last in spans:
            errors[np.searchsorted(seconds, first) : np.searchsorted(seconds, last, "right")] = 0.0
        self.trajectory.warn_of_doubt(self.epoch, seconds, errors)

    def listed(self, sizes: dict[Jump, tuple[float, str]]) -> str:
        """Name the largest of some jumps in order of time. ``sizes`` has each one's size, as a number and as text."""
        largest = sorted(sizes, key=lambda jump: sizes[jump])[-_NAMED_JUMPS:]
        parts = []
        for jump in sorted(largest):
            _, size = sizes[jump]
            parts.append(f"{size} at {(self.epoch + jump.seconds).iso(0)} {self.epoch.scale} ({jump.seconds:.0f} s)")
        if len(sizes) > len(largest):
            parts.append(f"and by less at {len(sizes) - len(largest)} more times")
        return ", ".join(parts)


def followed_trajectory(scenario: Scenario, center: str, ephemeris: Ephemeris) -> Trajectory | None:
    """Read the file that a simulated truth follows, if there is one."""
    file = followed_oem(scenario)
    trajectory = None if file is None else read_orbit(*file, ephemeris, center)
    if trajectory and trajectory.center not in (*BODIES, "barycenter"):
        cause = f"photons cannot be simulated along an orbit file about {trajectory.center}; give it about the Sun"
        raise refuse(scenario, "truth.oem" if scenario.truth.oem else "orbit", cause)
    return trajectory


def about_planetary_center(
    center: str, epoch: Epoch, seconds: Floats, states: Floats, ephemeris: Ephemeris
) -> tuple[str, Floats]:
    """Give a flight's own states about a centre that the planetary ephemeris has, and its name.

    That is the barycentre of a planet's system, or in place of a minor body the Sun.
    """
    if center not in BODIES:
        return "sun", states + ephemeris.relative_state(center, "sun", epoch, seconds)
    return center, states + ephemeris.from_barycenter(center, epoch, seconds)


def about_barycenter(center: str, epoch: Epoch, seconds: Floats, states: Floats, ephemeris: Ephemeris) -> Trajectory:
    """Make a trajectory of a flight's own states, in which, as in any other, a planet is its system's barycentre."""
    center, states = about_planetary_center(center, epoch, seconds, states, ephemeris)
    return Trajectory.from_states(epoch, center, seconds, states)


def oem_states(file: OrbitFile, center: str, epoch: Epoch, ephemeris: Ephemeris, gaps: bool = False) -> FileOrbit:
    """Read an orbit file of any format, as a function of the flight's time about its centre."""
    return FileOrbit(read_orbit(*file, ephemeris, center), center, epoch, ephemeris, gaps)
