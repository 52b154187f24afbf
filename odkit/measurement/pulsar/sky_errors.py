"""The published errors of a pulsar's position, proper motion and parallax, which are taken as independent."""

import math
from typing import Any, NamedTuple

import erfa
import numpy as np

from odkit.astro.constants import AU, DAY, JULIAN_YEAR, MILLIARCSECOND, C
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.pulsar.extent import Extent
from odkit.measurement.pulsar.phase_errors import Direction, Parallax, PhaseError, ProperMotion, east_and_north
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.catalogue import catalogued, is_estimate
from odkit.pulsars.timing import TimingModel
from odkit.states.block import Block
from odkit.states.split_block import SplitBlock

_LARGEST_POSITION_ERROR_MAS = 1e4  # some par files hold a failed fit's
_OBLIQUITY = math.radians(23.4393)
_POLES = {"equatorial": (0.0, 0.0, 1.0), "ecliptic": (0.0, -math.sin(_OBLIQUITY), math.cos(_OBLIQUITY))}
_UNKNOWN_PARALLAX_MAS = 1.0  # a model with none is wrong by the whole of it, and a kiloparsec is typical
_UNSTATED_SHARE = 0.25  # of a parallax that comes with no sigma, as from a dispersion measure


class Ellipse(NamedTuple):
    """Two independent errors of one sigma, as ICRF vectors (2, 3), in mas or in mas a year."""

    axes: Floats
    is_estimate: bool = False


class Astrometry(NamedTuple):
    """The errors of a position at ``epoch_mjd`` and of a proper motion, where they are known."""

    position: Ellipse | None
    motion: Ellipse | None
    epoch_mjd: float

    def age_s(self, epoch: Epoch) -> float:
        return (float(epoch.mjd) - self.epoch_mjd) * DAY

    def drift_mas(self, epoch: Epoch) -> Floats:
        """How far the proper motion's errors have moved the position by ``epoch``, as ICRF vectors (2, 3)."""
        return self.motion.axes * self.age_s(epoch) / JULIAN_YEAR if self.motion else np.zeros((2, 3))

    def size_mas(self, epoch: Epoch) -> float:
        """The root sum of squares of the position's error at ``epoch``, σ² = σ₀² + (σ_μ Δt)²."""
        assert self.position is not None
        return math.hypot(np.linalg.norm(self.position.axes), np.linalg.norm(self.drift_mas(epoch)))


class ParallaxSigma(NamedTuple):
    mas: float
    is_estimate: bool


def sky_errors_of(table: Pulsar, source: Source, epoch: Epoch, extent: Extent, place: str) -> list[PhaseError]:
    """Those of the three that the pulsar's table does not give, and that could matter on the flight.

    A proper motion whose drift during the flight cannot matter has no states: its drift until then joins the direction.
    """
    known = astrometry_of(table.name, source.timing, epoch)
    errors: list[PhaseError] = []
    motion = None
    if table.proper_motion is None:
        motion = _motion_error(table, source, known, epoch, extent)
    if table.direction is None:
        errors.append(_direction_error(table, source, known, epoch, place, with_drift=motion is None))
    if motion:
        errors.append(motion)
    if table.parallax is None:
        sigma_mas = parallax_sigma(table.name, source.timing).mas
        largest_s = sigma_mas * MILLIARCSECOND * extent.reach_m**2 / (2 * C * AU)
        if extent.carries(f"{source.name}_parallax", largest_s, source):
            errors.append(Parallax(mode=table.errors_mode, sigma_mas=sigma_mas))
    return errors


def _motion_error(table: Pulsar, source: Source, known: Astrometry, epoch: Epoch, extent: Extent) -> PhaseError | None:
    """The proper motion's error, if it needs states. A ``direction`` of the user's holds at the scenario's epoch."""
    if known.motion is None:
        return None
    drift_mas = float(np.linalg.norm(known.motion.axes, axis=1).max()) * extent.seconds / JULIAN_YEAR
    largest_s = drift_mas * MILLIARCSECOND * extent.reach_m / C
    if not extent.carries(f"{source.name}_proper_motion_east", largest_s, source):
        return None
    age_s = 0.0 if table.direction else known.age_s(epoch)
    return _MotionEllipse.model_construct(mode=table.errors_mode, sigma_mas_yr=1.0, axes=known.motion.axes, age_s=age_s)


def _direction_error(
    table: Pulsar, source: Source, known: Astrometry, epoch: Epoch, place: str, with_drift: bool
) -> PhaseError:
    """The position's error at its own epoch, or ``with_drift`` at the scenario's."""
    if known.position is None:
        cause = f"no position error is known for {table.name}; give direction = {{ sigma_mas = … }}"
        raise InputError(cause, place=place)
    stated = source.timing.sky_errors and source.timing.sky_errors.position_mas
    if stated and max(stated) >= _LARGEST_POSITION_ERROR_MAS:
        warn(f"{table.name}: its par file's position error, {max(stated) / 1e3:.3g}″, gives way to the catalogue's")
    parts = {f"{source.name} direction": known.position.axes}
    if with_drift:
        parts[f"{source.name} proper motion"] = known.drift_mas(epoch)
    return _DirectionEllipse.model_construct(mode=table.errors_mode, sigma_mas=1.0, parts=parts)


def astrometry_of(name: str, timing: TimingModel, epoch: Epoch) -> Astrometry:
    """The errors that the model's own lines and the catalogue give.

    The model's own position error serves if it is the larger at ``epoch``, since its position is then the poorer. If it
    states that of its proper motion too, the catalogue's counts only at its own epoch, as the least that is believed.
    """
    own = _stated_astrometry(timing)
    listed = _catalogue_astrometry(name, timing)
    if listed is None:
        return own
    if own.position is None:
        return listed
    if own.motion:
        least = listed._replace(motion=None)
        return own if own.size_mas(epoch) > least.size_mas(epoch) else own._replace(position=listed.position)
    return own._replace(motion=listed.motion) if own.size_mas(epoch) > listed.size_mas(epoch) else listed


def _stated_astrometry(timing: TimingModel) -> Astrometry:
    stated = timing.sky_errors
    if stated is None:
        return Astrometry(None, None, float(timing.reference.mjd))
    position = None
    if stated.position_mas and max(stated.position_mas) < _LARGEST_POSITION_ERROR_MAS:
        position = Ellipse(np.diag(stated.position_mas) @ stated.axes)
    motion = Ellipse(np.diag(stated.proper_motion_mas_yr) @ stated.axes) if stated.proper_motion_mas_yr else None
    return Astrometry(position, motion, stated.epoch_mjd)


def _catalogue_astrometry(name: str, timing: TimingModel) -> Astrometry | None:
    known = catalogued(name)
    if not (known and known.position_error and known.timing.sky_errors):
        return None
    error = known.position_error
    _, east = erfa.pn(np.cross(_POLES[error.axes], timing.position))
    axes = np.array([east, np.cross(timing.position, east)])
    position = Ellipse(np.diag(error.sigma_mas) @ axes, is_estimate(known.position_error_source))
    motion = Ellipse(np.diag(error.motion_sigma_mas_yr) @ axes, is_estimate(known.motion_error_source))
    return Astrometry(position, motion, known.timing.sky_errors.epoch_mjd)


def parallax_sigma(name: str, timing: TimingModel) -> ParallaxSigma:
    """The sigma that the model states; else the catalogue's, with how far the model is from it; else an estimate."""
    stated_mas = timing.par.values.uncertainty("PX") if timing.par else 0.0
    if stated_mas > 0:
        return ParallaxSigma(stated_mas, is_estimate=False)
    parallax_mas = _parallax_mas(timing)
    known = catalogued(name)
    if known and known.parallax_sigma_mas:
        apart_mas = parallax_mas - _parallax_mas(known.timing)
        return ParallaxSigma(math.hypot(known.parallax_sigma_mas, apart_mas), is_estimate(known.parallax_error_source))
    return ParallaxSigma(_UNSTATED_SHARE * abs(parallax_mas) or _UNKNOWN_PARALLAX_MAS, is_estimate=True)


def _parallax_mas(timing: TimingModel) -> float:
    return AU / timing.distance_m / MILLIARCSECOND


class _EllipseBlock(SplitBlock):
    """Two constants, east and north, whose errors are sums of ellipses. ``circle`` is the block for a sigma of one."""

    def __init__(self, circle: Block, ellipses: dict[str, Floats], direction: Floats) -> None:
        sky_axes = east_and_north(direction)[:, :, 0]
        self._circle = circle
        self._ellipses = {source: sky_axes @ axes.T for source, axes in ellipses.items()}
        sigmas = np.linalg.norm(np.hstack(list(self._ellipses.values())), axis=1).tolist()
        states = [
            state._replace(sigma=state.sigma * sigma, true_sigma=state.true_sigma * sigma)
            for state, sigma in zip(circle.states, sigmas, strict=True)
        ]
        super().__init__(states, circle.source)

    def parts(self, true: bool) -> dict[str, Floats]:
        return {source: self._circle.prior(true) @ ellipse for source, ellipse in self._ellipses.items()}


class _DirectionEllipse(Direction):
    """A direction whose error differs by axis, as timing leaves it near the ecliptic. It is no table of a scenario."""

    parts: dict[str, Any]  # the axes of an ``Ellipse`` for each line of the budget

    def block(self, source: Source, epoch: Epoch) -> Block:
        return _EllipseBlock(super().block(source, epoch), self.parts, source.timing.direction(epoch, [0.0]))


class _MotionEllipse(ProperMotion):
    """The same of a proper motion, which has been turning the direction for ``age_s`` by the scenario's epoch."""

    axes: Any
    age_s: float

    def block(self, source: Source, epoch: Epoch) -> Block:
        circle = super().block(source, epoch)
        return _EllipseBlock(circle, {circle.source: self.axes}, source.timing.direction(epoch, [0.0]))

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        return super().loading(states, direction, seconds + self.age_s)
