"""Finds when each limit of a scenario's detector holds, along the nominal path."""

import numpy as np

from odkit.astro.hermite import cubic
from odkit.compiled import Floats
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError, warn
from odkit.io.tables.detector_files import read_outline
from odkit.measurement.pulsar import availability, limits
from odkit.measurement.pulsar.detector_table import Belt, Detector, FieldOfRegard
from odkit.measurement.pulsar.limits import Limit
from odkit.measurement.pulsar.source import Source
from odkit.measurement.pulsar.visibility import cone_margin, joined_windows, open_windows, windows_between
from odkit.mission.horizon import windows_above
from odkit.mission.memo import remember
from odkit.mission.motion.forces import finite_burns
from odkit.mission.path import NominalPath
from odkit.mission.pulsar_windows import visibility_windows
from odkit.platforms.ground import Crust
from odkit.platforms.platform import Frame
from odkit.platforms.surface import GroundPropagator
from odkit.scenario.schema import Scenario

_SHORTEST_AXIS = 1e-9  # m, m/s or m²/s. A shorter vector has no direction


def limits_along(
    scenario: Scenario, sources: list[Source], path: NominalPath, propagator: Propagator, frame: Frame
) -> list[Limit]:
    """The limits that the scenario sets: first those that switch the detector off, then those on where it points."""
    detector = scenario.detector
    switched_on = {
        limits.OUTAGE: availability.between_outages(scenario.observing.outage, path.seconds[0], path.seconds[-1]),
        limits.BURN: _between_burns(propagator),
        limits.DUTY_CYCLE: availability.duty_windows(detector, path.seconds[-1]),
        limits.BELT: _outside_belts(detector.belt, path, frame),
        limits.ANOMALY: None if scenario.surface else _clear_of_anomaly(detector, path, frame),
    }
    found = [Limit(cause, [windows] * len(sources)) for cause, windows in switched_on.items() if windows is not None]
    if scenario.surface and scenario.observing.visibility:
        assert isinstance(propagator, GroundPropagator)
        directions = [source.timing.direction(frame.epoch.to("TDB"), path.seconds[0]) for source in sources]
        risen = windows_above(scenario.surface.elevation_mask_deg, directions, path, propagator)
        found.append(Limit(limits.HORIZON, risen))
    if detector.field_of_regard:
        in_field = _in_field(detector.field_of_regard, sources, path, frame, scenario.surface is not None)
        found.append(Limit(limits.FIELD_OF_REGARD, in_field))
    if scenario.observing.visibility:
        found.append(Limit(limits.HIDDEN, visibility_windows(scenario, sources, path, propagator, frame.ephemeris)))
    return found


def _between_burns(propagator: Propagator) -> Floats | None:
    """The windows outside the burns that switch the detector off. None if no burn does."""
    blinding_burns = [burn for burn in finite_burns(propagator.model) if burn.detector_off]
    spans = [(arc.start, arc.end) for burn in blinding_burns for arc in burn.arcs]
    return windows_between(np.array(sorted(spans))) if spans else None


def _clear_of_anomaly(detector: Detector, path: NominalPath, frame: Frame) -> Floats | None:
    """The windows outside the South Atlantic Anomaly. None if the detector stays on in it."""
    if not (availability.avoids_anomaly(detector) and frame.center == "earth"):
        return None
    outline = read_outline(detector.anomaly_file) if detector.anomaly_file else availability.ANOMALY_OUTLINE

    def clear_windows() -> Floats:
        return availability.clear_of_anomaly(outline, frame.epoch, *path.refined())

    return remember(clear_windows, outline, path, frame.epoch)


def _orbit_about(body: str, path: NominalPath, frame: Frame) -> tuple[Floats, Floats]:
    """Close times along the path, and the orbits (6, times) about a body at them."""
    seconds, _ = path.refined()
    body_orbit = frame.ephemeris.relative_state(body, frame.center, frame.epoch, path.seconds)
    return seconds, cubic(path.seconds, path.states - body_orbit, seconds)


def _outside_belts(belts: list[Belt], path: NominalPath, frame: Frame) -> Floats | None:
    """The windows in which the spacecraft is in no belt. None if there are no belts."""
    if not belts:
        return None
    inside = []
    for number, belt in enumerate(belts, start=1):
        body = belt.about or frame.center
        seconds, orbit = _orbit_about(body, path, frame)
        height_km = (np.linalg.norm(orbit[:3], axis=0) - frame.ephemeris.body(body).radius) / 1e3
        inside.append(availability.in_belt(belt, seconds, height_km))
        if not len(inside[-1]):
            flown = f"the flight stays between {height_km.min():,.0f} and {height_km.max():,.0f} km above the {body}"
            warn(f"detector.belt[{number}] has no effect, since {flown}")
    return windows_between(joined_windows(np.vstack(inside)))


def _axis_of(field: FieldOfRegard, path: NominalPath, frame: Frame, on_surface: bool) -> tuple[Floats, Floats]:
    """Close times along the path, and the unit vectors (3, times) of the field's axis at them."""
    body = "sun" if field.axis == "anti-sun" else field.about or frame.center
    seconds, orbit = _orbit_about(body, path, frame)
    position = orbit[:3]
    velocity = orbit[3:]
    if field.axis == "velocity":
        axis = velocity
    elif field.axis == "orbit-normal":
        axis = np.cross(position, velocity, axis=0)
    elif on_surface and body == frame.center:
        axis = Crust(body, frame.epoch).zenith(seconds, position)
    else:
        axis = position
    length = np.linalg.norm(axis, axis=0)
    if length.min() < _SHORTEST_AXIS:
        cause = f"the {field.axis} has no direction {seconds[length.argmin()]:g} s after the epoch; choose another axis"
        raise InputError(cause, place="detector.field_of_regard.axis")
    return seconds, axis / length


def _in_field(
    field: FieldOfRegard, sources: list[Source], path: NominalPath, frame: Frame, on_surface: bool
) -> list[Floats]:
    """For each pulsar, the windows in which it lies within the field of regard."""
    seconds, axis = _axis_of(field, path, frame, on_surface)
    half_angle = np.radians(field.half_angle_deg)
    directions = [source.timing.direction(frame.epoch.to("TDB"), seconds[0]) for source in sources]
    return [open_windows(seconds, cone_margin(direction, axis, half_angle)) for direction in directions]
