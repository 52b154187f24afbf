"""An orbit from a file, which gives a state where the file supports one and nowhere else."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import ROUGH_M, SAME_INSTANT_S, Jump, Kick, Piece, Rows, Segment
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.compiled import Flags, Floats, Integers
from odkit.errors import InputError, warn

DOUBTFUL_M = 100.0
_SEAM_S = 1.0  # pieces that part by less than this are taken to join
_LEAST_JUMP_M_S = 0.05
_JUST_BEFORE_S = 4 * SAME_INSTANT_S


class Trajectory:
    """Position and velocity about ``center`` in ICRF axes. Where segments overlap, the later one holds.

    The centre may be a minor body of ``ephemeris``.
    """

    def __init__(
        self,
        epoch: Epoch,
        center: str,
        segments: Sequence[Segment | Piece],
        source: str | None = None,
        ephemeris: Ephemeris | None = None,
    ) -> None:
        known = (ephemeris or Ephemeris()).names
        if center != "barycenter" and center not in known:
            raise InputError(f"unknown centre {center!r}; use barycenter or one of {', '.join(known)}", source)
        self.epoch = epoch
        self.center = center
        self.source = source
        self._warned = False
        self.pieces: list[Piece] = []
        for segment in segments:
            if isinstance(segment, Piece):
                self.pieces.append(segment)
            else:
                self.pieces += [Rows(part, center, epoch, ephemeris) for part in _split_at_jumps(segment, source)]
        self.pieces = [piece for piece in self.pieces if piece.start <= piece.stop]
        if not self.pieces:
            raise InputError("no row lies within the orbit's useable times; correct or remove those times", source)
        self._starts, self._stops = np.transpose([(piece.start, piece.stop) for piece in self.pieces])

    @classmethod
    def from_states(
        cls,
        epoch: Epoch,
        center: str,
        seconds: ArrayLike,
        states: ArrayLike,
        source: str | None = None,
        ephemeris: Ephemeris | None = None,
    ) -> "Trajectory":
        """One segment of states ``(6, N)``, in any order. Two different states at one time mark a break."""
        segment = Segment(np.asarray(seconds, dtype=float), np.asarray(states, dtype=float))
        return cls(epoch, center, [segment], source, ephemeris)

    @property
    def span(self) -> tuple[Epoch, Epoch]:
        """The first and the last instant. There may be gaps between them."""
        return self.epoch + float(self._starts.min()), self.epoch + float(self._stops.max())

    def covers(self, epoch: Epoch, seconds: ArrayLike = 0.0) -> Flags:
        """Whether ``state`` has an answer at each time."""
        return (self._owners(self._own_seconds(epoch, seconds)) >= 0).reshape(np.shape(seconds))

    def state(self, epoch: Epoch, seconds: ArrayLike = 0.0) -> Floats:
        """States with shape ``(6, *seconds.shape)``, where ``seconds`` count from ``epoch`` in its scale.

        The first time that the rows leave a position in doubt by over 100 m, it warns.
        """
        states, errors = self.state_and_error(epoch, seconds)
        self.warn_of_doubt(epoch, np.ravel(seconds), errors.ravel())
        return states

    def state_and_error(self, epoch: Epoch, seconds: ArrayLike) -> tuple[Floats, Floats]:
        """As ``state``, with the likely error of each interpolated position in place of a warning."""
        states, errors = self._states(self._own_seconds(epoch, seconds))
        return states.reshape(6, *np.shape(seconds)), errors.reshape(np.shape(seconds))

    def arriving(self, epoch: Epoch, seconds: float) -> Floats:
        """Give the state at a time as the orbit comes to it. At a break ``state`` gives the one that leaves."""
        time = self._own_seconds(epoch, seconds)
        ending = self._arriving_piece(float(time[0]))
        states, _ = self._states(time) if ending < 0 else self.pieces[ending].state(time)
        return states[:, 0]

    def _arriving_piece(self, time: float) -> int:
        """Give the piece that answers just before a time, or else the first of a single row at it, or else −1."""
        owner = int(self._owners(np.array([time - _JUST_BEFORE_S]))[0])
        if owner >= 0:
            return owner
        ending = np.flatnonzero(np.abs(self._stops - time) <= SAME_INSTANT_S)
        return int(ending[0]) if ending.size else -1

    def warn_of_doubt(self, epoch: Epoch, seconds: Floats, errors: Floats) -> None:
        if not self._warned and errors.size and errors.max() > DOUBTFUL_M:
            self._warn(
                f"near {_shown(epoch + float(seconds[errors.argmax()]))} the orbit may be out by roughly"
                f" {distance_text(errors.max(), 1)} between its rows, which lie on no smooth path: they are too far"
                " apart, or hold a burn, a jump or a wrong velocity. Supply closer rows, or start a new segment there"
            )

    def checked(self) -> "Trajectory":
        """The orbit itself, after a warning if most of a segment's velocities do not fit its positions."""
        for piece in self.pieces[:: len(self.pieces) // 200 + 1]:
            if self._warned:
                break
            errors = piece.sampled_errors()
            if errors.size and np.median(errors) > ROUGH_M:
                self._warn(
                    f"from {_shown(self.epoch + piece.start)} the velocities disagree with the positions, or the rows"
                    f" are too far apart: between rows the orbit may be out by roughly"
                    f" {distance_text(errors.max(), 1)}. Check the velocities' unit and frame, or supply closer rows"
                )
        return self

    def require(self, epoch: Epoch, start: float, stop: float) -> None:
        """Refuse unless the orbit is whole from ``start`` to ``stop``."""
        ends = self._own_seconds(epoch, [start, stop])
        edges = np.unique(np.clip(np.append(self._edges(), ends), *ends))
        lengths = np.diff(edges)
        middles = edges[:-1] + lengths / 2
        times = np.concatenate([ends, middles[lengths > _SEAM_S]])
        lacking = times[self._owners(times) < 0]
        if lacking.size:
            raise self._uncovered(float(lacking.min()))

    def lack(self, epoch: Epoch, seconds: float) -> str:
        """Why there is no state at a time that it does not cover, and the fix."""
        return self._uncovered(float(self._own_seconds(epoch, seconds)[0])).cause

    def is_coarse(self, epoch: Epoch, seconds: float) -> bool:
        """Whether the rows around that time are too far apart for a body nearby."""
        return self._too_near(float(self._own_seconds(epoch, seconds)[0])) is not None

    def jumps(self, epoch: Epoch, start: float, stop: float, least_m_s: float = _LEAST_JUMP_M_S) -> list[Jump]:
        """The breaks of position or velocity, within segments and between them, in seconds from ``epoch``."""
        first, last = self._own_seconds(epoch, [start, stop])
        found = self._seams(first, last)
        for index in np.flatnonzero((self._starts < last) & (self._stops > first)):
            own = self.pieces[index].jumps(first, last)
            owners = self._owners(np.array([jump.seconds for jump in own]))
            found += [jump for jump, owner in zip(own, owners, strict=True) if owner == index]
        jumps = []
        for jump in sorted(found):
            if jump.position_m > DOUBTFUL_M or jump.velocity_m_s > least_m_s:
                own_times = jump.seconds, jump.first, jump.last
                seconds, begins, ends = (float(self.epoch + time - epoch) for time in own_times)
                jumps.append(jump._replace(seconds=seconds, first=begins, last=ends))
        return jumps

    def kick(self, epoch: Epoch, seconds: float, burns: Sequence[tuple[float, float]]) -> Kick | None:
        """Measure the change of velocity in the step of rows that holds a time, in seconds from ``epoch``.

        This finds a burn that is too small for ``jumps``. ``burns`` are the start and end of all that are expected.
        """
        time = self._own_seconds(epoch, seconds)
        owner = int(self._owners(time)[0])
        spans = self._own_seconds(epoch, burns).reshape(-1, 2)
        kick = None if owner < 0 else self.pieces[owner].kick(float(time[0]), spans)
        if kick is None:
            return None
        return kick._replace(first=float(self.epoch + kick.first - epoch), last=float(self.epoch + kick.last - epoch))

    def _seams(self, first: float, last: float) -> list[Jump]:
        """The steps from one piece to another, where the piece that answers changes."""
        edges = np.unique(np.concatenate([self._starts, self._stops, [first, last]]))
        edges = edges[(edges >= first) & (edges <= last)]
        owners = self._owners(edges[:-1] + np.diff(edges) / 2)
        held = np.flatnonzero((owners >= 0) & (np.diff(edges) > 4 * SAME_INSTANT_S))
        seams = [
            self._seam(owners[before], edges[before + 1], owners[after], edges[after])
            for before, after in pairwise(held)
            if owners[before] != owners[after] and edges[after] - edges[before + 1] <= _SEAM_S
        ]
        # An orbit may open with a single row before a burn, or close with one after it.
        for time in {*self._starts[self._starts == self._stops].tolist()} - {seam.seconds for seam in seams}:
            before = self._arriving_piece(time)
            after = int(self._owners(np.array([time]))[0])
            if first <= time <= last and before != after:
                seams.append(self._seam(before, time, after, time))
        return seams

    def _seam(self, before: int, ends: float, after: int, begins: float) -> Jump:
        """Measure the step from the piece ``before``, where it ``ends``, to the piece ``after``."""
        old = self.pieces[before].state(np.array([ends]))[0][:, 0]
        new = self.pieces[after].state(np.array([begins]))[0][:, 0]
        wait = begins - ends
        size = float(np.linalg.norm(new[:3] - old[:3] - wait * (old[3:] + new[3:]) / 2))
        speed = float(np.linalg.norm(new[3:] - old[3:])) - 10 * wait  # which gravity may account for
        return Jump(begins, ends, begins, size, max(speed, 0.0))

    def _warn(self, message: str) -> None:
        self._warned = True
        warn(f"{self.source}: {message}" if self.source else message)

    def _own_seconds(self, epoch: Epoch, seconds: ArrayLike) -> Floats:
        times = np.asarray(seconds, dtype=float).ravel()
        if not np.isfinite(times).all():
            raise InputError("a state was asked for at a time that is not finite", self.source)
        return rebased(times, epoch, self.epoch)

    def _states(self, times: Floats) -> tuple[Floats, Floats]:
        owners = self._owners(times)
        if (owners < 0).any():
            raise self._uncovered(float(times[owners < 0][0]))
        if len(self.pieces) == 1:
            return self.pieces[0].state(times)
        states = np.empty((6, times.size))
        errors = np.empty(times.size)
        if not times.size:
            return states, errors
        order = np.argsort(owners, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            states[:, chosen], errors[chosen] = self.pieces[owners[chosen[0]]].state(times[chosen])
        return states, errors

    def _owners(self, times: Floats) -> Integers:
        """The piece that answers for each time, or −1."""
        if len(self.pieces) == 1:
            return np.where(self.pieces[0].covers(times), 0, -1)
        owners = np.full(times.size, -1)
        order = np.argsort(times, kind="stable")
        ordered = times[order]
        firsts = np.searchsorted(ordered, self._starts - SAME_INSTANT_S)
        lasts = np.searchsorted(ordered, self._stops + SAME_INSTANT_S)
        for index in np.flatnonzero(lasts > firsts):
            part = slice(firsts[index], lasts[index])
            owners[order[part][self.pieces[index].covers(ordered[part])]] = index
        return owners

    def _edges(self) -> Floats:
        """Every time at which coverage may begin or end."""
        return np.unique(np.concatenate([self._starts, self._stops, *(piece.holes().ravel() for piece in self.pieces)]))

    def _too_near(self, time: float) -> str | None:
        return next(filter(None, (piece.too_near(time) for piece in self.pieces)), None)

    def _uncovered(self, time: float) -> InputError:
        """Give the error for a time in a gap or outside the orbit, with its fix."""
        if self._starts.min() < time < self._stops.max():
            edges = self._edges()
            next_edge = np.searchsorted(edges, time)
            before = _shown(self.epoch + float(edges[next_edge - 1]))
            after = _shown(self.epoch + float(edges[next_edge]))
            if body := self._too_near(time):
                near = f"the {body.title()}" if body in ("sun", "earth", "moon") else body.title()
                cause = f"in a gap from {before} to {after}, rows too far apart so near {near}; supply closer ones"
            else:
                cause = f"in a gap from {before} to {after}; supply rows there, or keep to one side of it"
        else:
            start, stop = self.span
            cause = f"outside the orbit, which runs from {start} to {stop}; supply an orbit that covers it"
        return InputError(f"{self.epoch + time} is {cause}", self.source)


def rebased(seconds: Floats, epoch: Epoch, new: Epoch) -> Floats:
    """Seconds from ``epoch`` in its scale, as seconds from ``new`` in that one's."""
    if epoch.scale != new.scale:
        seconds = seconds + tdb_minus_tt(epoch, seconds) * (1 if epoch.scale == "TT" else -1)
    return seconds + float(epoch.seconds - new.seconds)


def distance_text(metres: float, digits: int = 3) -> str:
    rounded = float(f"{metres:.{digits}g}")
    return f"{rounded / 1e3:,.10g} km" if rounded >= 1e3 else f"{rounded:g} m"


def _shown(epoch: Epoch) -> str:
    return f"{epoch.iso(3).removesuffix('.000')} {epoch.scale}"


def _split_at_jumps(segment: Segment, source: str | None) -> list[Segment]:
    """Sort the rows, drop repeated ones, and cut where one time has two states, as at an impulsive burn."""
    seconds = segment.seconds
    states = segment.states
    if seconds.ndim != 1 or not seconds.size or states.shape != (6, seconds.size):
        raise InputError("an orbit needs at least one time, and states of shape (6, times)", source)
    if not (np.isfinite(seconds).all() and -1e20 < states.min() <= states.max() < 1e20):
        raise InputError("the orbit holds a value that is not finite or is absurdly large; remove that row", source)
    if not (np.diff(seconds) > 0).all():
        order = np.argsort(seconds, kind="stable")
        seconds = seconds[order]
        states = states[:, order]
        fresh = np.append(True, (np.diff(seconds) > 0) | np.diff(states).any(axis=0))
        seconds = seconds[fresh]
        states = states[:, fresh]
    cuts = np.flatnonzero(np.diff(seconds) < 1e-9) + 1
    parts = zip(np.split(np.ascontiguousarray(seconds), cuts), np.split(states, cuts, axis=1), strict=True)
    return [Segment(times, rows, segment.start, segment.stop) for times, rows in parts]
