"""The Sun and planets that an SPK file holds beside its spacecraft, which may be another ephemeris's.

The solar system's barycentre is no body, and moves by 100 km and more from one ephemeris to the next. So a spacecraft
that is given about it is placed by the file's own bodies, as SPICE would place it.
"""

from fractions import Fraction

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.spice import INERTIAL_FRAMES, SpkSegment
from odkit.astro.time import Epoch
from odkit.astro.trajectory import DOUBTFUL_M, distance_text
from odkit.compiled import Floats, Integers
from odkit.errors import InputError, warn
from odkit.io.orbits.frames import NAIF_CENTERS, moved
from odkit.io.text import PathLike

_BARYCENTER = 0
_EARTH_MOON = 3
_SUN = 10
_J2000 = Epoch(Fraction(0), "TDB")
_LONGEST_CHAIN = 4
_MOST_PROBES = 20


class OwnPlanets:
    """Compares the files' bodies with those of ``ephemeris``, for an orbit that will be used about ``near``.

    Bodies are NAIF's numbers, and times are TDB seconds from J2000.
    """

    def __init__(self, by_target: dict[int, list[SpkSegment]], ephemeris: Ephemeris, near: str) -> None:
        self.ephemeris = ephemeris
        self._near = near if near in BODIES else "sun"
        self._segments = {
            body: [segment for segment in segments if segment.frame in INERTIAL_FRAMES]
            for body, segments in by_target.items()
            if body in NAIF_CENTERS
        }

    def shift(self, origin: int, times: Floats) -> Floats:
        """Give what to add to states (6, times) about ``origin``, to keep them where the files put them about a body.

        That body is ``near``, or failing it in the files, the Sun or the Earth. A spacecraft that is given about a
        planet stays with the ephemeris's planet, since that is what attracts it.
        """
        shift = np.full((6, times.size), np.nan)
        for anchor in self._anchors(origin):
            waiting = np.isnan(shift[0])
            shift[:, waiting] = self._difference(origin, anchor, times[waiting])
        return np.nan_to_num(shift)

    def warn_of_difference(self, origin: int, times: Floats, path: PathLike) -> None:
        """Warn if a spacecraft stays with a planet that the files put elsewhere, as seen from ``near``."""
        if self._anchors(origin):
            return
        try:
            differences = self._difference(origin, self._near, times[:: times.size // _MOST_PROBES + 1])
        except InputError:  # which is raised again if a flight needs those dates
            return
        distance = np.linalg.norm(np.nan_to_num(differences[:3]), axis=0).max()
        if distance > DOUBTFUL_M:
            warn(
                f"{path}: its planets differ from those of {self.ephemeris.name}. Seen from the {self._near}, its"
                f" {NAIF_CENTERS[origin]} is {distance_text(distance)} away. The spacecraft keeps its place about the"
                " planet; for SPICE's states, name the file's planetary kernel as the ephemeris"
            )

    def _anchors(self, origin: int) -> list[str]:
        if origin == _BARYCENTER:
            return list(dict.fromkeys([self._near, "sun", "earth"]))
        if origin == _SUN or (origin == _EARTH_MOON and self._near in ("earth", "moon")):
            return [self._near]
        return []

    def _difference(self, origin: int, anchor: str, times: Floats) -> Floats:
        """Give the files' state of ``origin`` about ``anchor`` less the ephemeris's, or NaN where they have none."""
        difference = np.full((6, times.size), np.nan)
        anchor_code = BODIES[anchor].naif_id
        if anchor_code == origin or not self._segments:
            return difference
        origin_states, origin_roots = self._followed(origin, times)
        anchor_states, anchor_roots = self._followed(anchor_code, times)
        linked = origin_roots == anchor_roots
        if linked.any() and origin < 500:  # a giant planet itself is not in the ephemeris
            zero = np.zeros((6, linked.sum()))
            expected = moved(zero, NAIF_CENTERS[origin], anchor, _J2000, times[linked], self.ephemeris)
            difference[:, linked] = (origin_states - anchor_states)[:, linked] - expected
        return difference

    def _followed(self, body: int, times: Floats, depth: int = 0) -> tuple[Floats, Integers]:
        """Follow a body's segments as far as they go. Give its states about the last centre, and that centre."""
        states = np.zeros((6, times.size))
        roots = np.full(times.size, body)
        waiting = np.full(times.size, depth < _LONGEST_CHAIN)
        for segment in reversed(self._segments.get(body, [])):
            inside = waiting & (times >= segment.start) & (times <= segment.stop)
            if inside.any():
                beyond, roots[inside] = self._followed(segment.center, times[inside], depth + 1)
                states[:, inside] = segment.states(times[inside]) + beyond
                waiting &= ~inside
        return states, roots
