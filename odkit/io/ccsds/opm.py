"""CCSDS 502.0 messages of one state: parameters with manoeuvres (OPM), and mean elements (OMM)."""

import math
import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.ccsds.metadata import HEADER_KEYS, METADATA_KEYS, KeyBlock, reading
from odkit.io.ccsds.oem import parse_oem
from odkit.io.ccsds.syntax import STATE_KEYS, Entry, entries, kinds_in, split_omms
from odkit.io.orbits.frames import body_for, moved, warn_of_unplaced_planet
from odkit.io.orbits.object_names import pick_object, require_object
from odkit.io.text import PathLike, plain, read_text

if TYPE_CHECKING:
    from odkit.io.orbits.tle import MeanElements

_LOWER = np.tril_indices(6)
COVARIANCE_KEYS = [f"C{STATE_KEYS[row]}_{STATE_KEYS[column]}" for row, column in zip(*_LOWER, strict=True)]
_COVARIANCE_UNITS = ("km**2", "km**2/s", "km**2/s**2")  # by the number of velocities in a term
_SHARED_KEYS = (
    *HEADER_KEYS,
    *METADATA_KEYS,
    *COVARIANCE_KEYS,
    *("EPOCH", "COV_REF_FRAME", "MASS", "SOLAR_RAD_AREA", "SOLAR_RAD_COEFF", "DRAG_AREA", "DRAG_COEFF", "GM"),
    *("SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"),
)
_OPM_KEYS = (*_SHARED_KEYS, *STATE_KEYS, "TRUE_ANOMALY")
_OMM_KEYS = (
    *_SHARED_KEYS,
    *("MEAN_ELEMENT_THEORY", "MEAN_MOTION", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT", "BSTAR", "BTERM", "AGOM"),
    *("EPHEMERIS_TYPE", "CLASSIFICATION_TYPE", "NORAD_CAT_ID", "ELEMENT_SET_NO", "REV_AT_EPOCH"),
)
_CHANGE_KEYS = ("MAN_DV_1", "MAN_DV_2", "MAN_DV_3")
_BURN_KEYS = ("MAN_EPOCH_IGNITION", "MAN_DURATION", "MAN_DELTA_MASS", "MAN_REF_FRAME", *_CHANGE_KEYS)
_AREA_KEYS = {"drag": "DRAG_AREA", "pressure": "SOLAR_RAD_AREA"}
_SGP4_ZERO_MJD = 33_281
_MINUTES_A_DAY = 1440


class _OrbitAxes(NamedTuple):
    """Axes that follow the orbit, as ``"rtn"`` or ``"tnw"`` and the matrix that reorders components to those."""

    kind: str
    reordering: Floats


_ORBIT_FRAMES = {
    **dict.fromkeys(("RTN", "RSW", "RIC", "QSW", "UVW"), _OrbitAxes("rtn", np.eye(3))),
    **dict.fromkeys(("VNC", "VNB"), _OrbitAxes("tnw", np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]))),
    "TNW": _OrbitAxes("tnw", np.eye(3)),
    "NTW": _OrbitAxes("tnw", np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])),
}


class Maneuver(NamedTuple):
    """A burn in m/s, whose ``epoch`` is its middle. ``frame`` is ``"inertial"`` (ICRF), ``"rtn"`` or ``"tnw"``."""

    epoch: Epoch
    delta_v: Floats
    frame: str
    duration_s: float = 0.0
    mass_used_kg: float = 0.0


class OrbitMessage(NamedTuple):
    """A state and its covariance, in SI and ICRF axes."""

    epoch: Epoch
    center: str
    state: Floats
    covariance: Floats | None
    maneuvers: list[Maneuver]
    forces: tuple[str, ...] = ()  # "drag" and "pressure", if it gives an area for them
    elements: "MeanElements | None" = None  # which give its state at other times
    mass_kg: float = 0.0  # zero if it is not given


def read_oem(path: PathLike) -> Trajectory:
    """Every segment of an ephemeris, about the first one's centre."""
    return parse_oem(plain(read_text(path)), path)


def read_opm(path: PathLike) -> OrbitMessage:
    return parse_opm(plain(read_text(path)), path)


def parse_opm(text: str, path: PathLike, wanted: str | None = None, ephemeris: Ephemeris | None = None) -> OrbitMessage:
    """Read an OPM, which must be that of the object ``wanted`` if one is named."""
    with reading(path), np.errstate(over="ignore"):
        keys, burns = _opm_keys(text)
        keys.ephemeris = ephemeris
        require_object(wanted, keys.object_names, path)
        warn_of_unplaced_planet(keys.center, "CENTER_NAME", ephemeris)
        epoch = keys.time(keys["EPOCH"])
        now = np.zeros(1)
        center = body_for(keys.center)
        given = np.array([[keys[key].state_component()] for key in STATE_KEYS]) * 1e3
        state = keys.frame(keys["REF_FRAME"]).to_icrf(given, epoch, now)
        return OrbitMessage(
            epoch=epoch,
            center=center,
            state=moved(state, keys.center, center, epoch, now, ephemeris)[:, 0],
            covariance=_covariance(keys, epoch, state[:, 0], path),
            maneuvers=[_maneuver(burn, keys) for burn in burns],
            forces=_forces_with_area(keys),
            mass_kg=keys["MASS"].number("kg") if "MASS" in keys else 0.0,
        )


def _opm_keys(text: str) -> tuple[KeyBlock, list[KeyBlock]]:
    """Sort an OPM's keys into its own and each manoeuvre's. A key that is repeated starts the next manoeuvre."""
    keys = KeyBlock(_OPM_KEYS)
    burns: list[KeyBlock] = []
    for entry in entries(text, "OPM"):
        if not entry.key.startswith("MAN_"):
            keys.add(entry)
            continue
        if not burns or entry.key in burns[-1]:
            burns.append(KeyBlock(_BURN_KEYS))
        burns[-1].add(entry)
    return keys, burns


def _forces_with_area(keys: KeyBlock) -> tuple[str, ...]:
    return tuple(force for force, key in _AREA_KEYS.items() if key in keys and keys[key].number("m**2") > 0)


def _omm_keys(text: str) -> KeyBlock:
    keys = KeyBlock(_OMM_KEYS)
    for entry in entries(text, "OMM"):
        keys.add(entry)
    return keys


def parse_omm(text: str, path: PathLike, wanted: str | None = None) -> OrbitMessage:
    """Read the OMM of the object ``wanted``, which may be left out if the text holds only one."""
    with reading(path):
        kinds = kinds_in(text)
        is_catalogue = len(kinds) > 1 and set(kinds) == {"OMM"}
        texts = split_omms(text) if is_catalogue else []
        messages = [_omm_keys(one) for one in texts or [text]]
        keys = messages[pick_object(wanted, [message.object_names for message in messages], "OMM", path)]
        _require_sgp4(keys)
        elements = _mean_elements(keys)
        state = elements.at(elements.epoch)
        covariance = _covariance(keys, elements.epoch, state, path)
        return OrbitMessage(elements.epoch, "earth", state, covariance, maneuvers=[], elements=elements)


def _require_sgp4(keys: KeyBlock) -> None:
    """Refuse the elements of any other theory, or about another centre or axes than SGP4's."""
    theory = keys["MEAN_ELEMENT_THEORY"].value.upper()
    if keys.word("EPHEMERIS_TYPE") == "4" or "BTERM" in keys or "AGOM" in keys:
        theory = "SGP4-XP"
    if not re.fullmatch(r"(SGP[/ ])?S[GD]P4|SGP4/SDP4|TLE", theory):
        raise InputError(f"its elements belong to {theory[:40]}, and odkit has only SGP4; give a state in an OPM")
    if keys.center != "earth" or not keys["REF_FRAME"].value.upper().startswith("TEME"):
        raise InputError("SGP4's elements are about the EARTH in TEME; correct CENTER_NAME or REF_FRAME")


def _mean_elements(keys: KeyBlock) -> "MeanElements":
    """Check an OMM's elements, and start SGP4 from them."""
    from sgp4.api import WGS72, Satrec

    from odkit.io.orbits.tle import MeanElements

    def angle(key: str) -> float:
        return math.radians(keys[key].number("deg") % 360)

    epoch = keys.time(keys["EPOCH"])
    eccentricity = keys["ECCENTRICITY"].number()
    revolutions = keys["MEAN_MOTION"].number("rev/day")
    drag = keys["BSTAR"].number("1/er")
    perigee = angle("ARG_OF_PERICENTER")
    inclination = angle("INCLINATION")
    anomaly = angle("MEAN_ANOMALY")
    node = angle("RA_OF_ASC_NODE")
    if not (0 <= eccentricity < 1 and 0.01 < revolutions < 20 and abs(drag) < 1e3 and inclination <= math.pi):
        raise InputError("ECCENTRICITY, INCLINATION, MEAN_MOTION or BSTAR is out of range; correct it")
    # SGP4 does not use the mean motion's derivatives. It takes the date in UTC, for the Sun and the Moon.
    days = float(epoch.mjd - _SGP4_ZERO_MJD) - _behind_utc_days(epoch)
    rate = revolutions * 2 * math.pi / _MINUTES_A_DAY
    elements = Satrec()
    elements.sgp4init(WGS72, "i", 0, days, drag, 0.0, 0.0, eccentricity, perigee, inclination, anomaly, rate, node)
    return MeanElements(elements, epoch, "OMM")


def _behind_utc_days(epoch: Epoch) -> float:
    day = math.floor(epoch.mjd)
    return float(Epoch.from_mjd(day, "UTC").mjd - day)


def orbit_axes(orbit: Floats, kind: str) -> Floats:
    """The matrix from ``"rtn"`` or ``"tnw"`` components to those of the orbit."""
    position, velocity = orbit[:3], orbit[3:]
    first = position if kind == "rtn" else velocity
    normal = np.cross(position, velocity)
    axes = np.array([first, np.cross(normal, first), normal]).T
    lengths = np.linalg.norm(axes, axis=0)
    if not lengths.all():
        raise InputError(f"the state has no orbital plane, so {kind.upper()} is undefined; use inertial axes")
    return axes / lengths


def _covariance(keys: KeyBlock, epoch: Epoch, orbit: Floats, path: PathLike) -> Floats | None:
    """Give a message's covariance in SI and ICRF axes, or None if it has none that can be used."""
    if not any(key in keys for key in COVARIANCE_KEYS):
        return None
    covariance = stated_covariance(keys)
    if not (np.abs(covariance) < 1e30).all() or not is_positive(covariance):
        warn(f"{path}: the covariance is not positive semidefinite, so it is not used; check its order and signs")
        return None
    frame = keys["COV_REF_FRAME" if "COV_REF_FRAME" in keys else "REF_FRAME"]
    return covariance_in_icrf(covariance, keys, frame, epoch, orbit)


def stated_covariance(keys: KeyBlock) -> Floats:
    """Give the matrix whose lower triangle these keys hold, in km and km/s."""
    covariance = np.zeros((6, 6))
    covariance[_LOWER] = [keys[key].number(_COVARIANCE_UNITS[key.count("DOT")]) for key in COVARIANCE_KEYS]
    return covariance + np.tril(covariance, -1).T


def covariance_in_icrf(covariance: Floats, keys: KeyBlock, frame: Entry, epoch: Epoch, orbit: Floats) -> Floats:
    """Turn a stated covariance, in the axes that ``frame`` names, into SI and ICRF axes."""
    axes, spin = _covariance_axes(keys, frame, epoch, orbit)
    # r = A r', and v = A v' + ω × A r'.
    jacobian = np.kron(np.eye(2), axes)
    jacobian[3:, :3] = np.cross(spin, axes.T).T
    return jacobian @ covariance @ jacobian.T * 1e6


def _covariance_axes(keys: KeyBlock, entry: Entry, epoch: Epoch, orbit: Floats) -> tuple[Floats, Floats]:
    """Give the matrix from the covariance's axes to the ICRF's, and their spin in the ICRF's."""
    name = entry.value.upper().removesuffix("_INERTIAL")
    if name == "RSW_ROTATING":
        position, velocity = orbit[:3], orbit[3:]
        return orbit_axes(orbit, "rtn"), np.cross(position, velocity) / (position @ position)
    if name in _ORBIT_FRAMES:
        kind, reordering = _ORBIT_FRAMES[name]
        return orbit_axes(orbit, kind) @ reordering, np.zeros(3)
    axes, spins = keys.frame(entry).axes(epoch, np.zeros(1))
    return axes[0], spins[0]


def is_positive(covariance: Floats) -> bool:
    """Tell whether it is positive semidefinite, by its correlations, with room for rounding to seven digits."""
    sigma = np.sqrt(np.maximum(np.abs(np.diag(covariance)), 1e-100))
    return bool(np.linalg.eigvalsh(covariance / np.outer(sigma, sigma))[0] > -1e-6)


def _maneuver(burn: KeyBlock, keys: KeyBlock) -> Maneuver:
    """Read one manoeuvre's keys. ``keys`` are the message's own, which give the time system and the centre."""
    delta_v = np.array([burn[key].number("km/s") for key in _CHANGE_KEYS]) * 1e3
    duration_s = burn["MAN_DURATION"].number("s")
    if not ((np.abs(delta_v) < 1e6).all() and 0 <= duration_s < 1e9):
        raise burn["MAN_DURATION"].refused("this MAN_DURATION or its MAN_DV is out of range; give seconds and km/s")
    middle = keys.time(burn["MAN_EPOCH_IGNITION"]) + duration_s / 2
    entry = burn["MAN_REF_FRAME"]
    used_kg = abs(burn["MAN_DELTA_MASS"].number("kg")) if "MAN_DELTA_MASS" in burn else 0.0
    name = entry.value.upper().removesuffix("_ROTATING")
    if not duration_s:  # an impulse gives its axes no time to turn
        name = name.removesuffix("_INERTIAL")
    if name in _ORBIT_FRAMES:
        kind, reordering = _ORBIT_FRAMES[name]
        return Maneuver(middle, reordering @ delta_v, kind, duration_s, used_kg)
    to_icrf, _ = keys.frame(entry).axes(middle, np.zeros(1))
    return Maneuver(middle, to_icrf[0] @ delta_v, "inertial", duration_s, used_kg)
