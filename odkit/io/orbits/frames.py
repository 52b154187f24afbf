"""The centres and axes that orbit files name, and the way from them to a body of odkit's and ICRF axes."""

import functools
import re
from collections.abc import Callable

import erfa
import numpy as np

from odkit.astro import frames
from odkit.astro.constants import BODIES, DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.spice import body_code
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.orientation import EQUATOR_SPEED, coverage

EARTH_MOON = "earth-moon barycenter"
GIANTS = ("jupiter", "saturn", "uranus", "neptune")
MAX_SPEED_M_S = 1e6

_ITSELF = " itself"  # marks a giant planet's own centre; its bare name is its system's barycentre
_PLANETS = ("mercury", "venus", "earth", "mars", *GIANTS)
_PLANETS_THEMSELVES = (*_PLANETS[:4], *(giant + _ITSELF for giant in GIANTS))
NAIF_CENTERS = (
    {0: "barycenter", 10: "sun", 301: "moon"}
    | dict(enumerate(_PLANETS, start=1))
    | {100 * number + 99: planet for number, planet in enumerate(_PLANETS_THEMSELVES, start=1)}
    | {3: EARTH_MOON}
)
_NAIF_CODES = (
    {"sun": 10, "moon": 301, "luna": 301, "ssb": 0, "solar system barycenter": 0, "emb": 3, "earth moon barycenter": 3}
    | {f"{planet} barycenter": number for number, planet in enumerate(_PLANETS, start=1)}
    | {planet: 100 * number + 99 for number, planet in enumerate(_PLANETS, start=1)}
)
_FRAMES = {
    "icrf": r"GCRF\d?|GCRS|ICRF\d?|ICRS",
    "eme2000": r"EME2000|EME2K|J2000|MEME2000|EARTHMJ2000EQ",
    "ecliptic": r"ECLIPJ2000",
    "mean": r"MOD(EARTH)?|MEANOFDATE|MOE(EARTH)?",
    "true": r"TOD(EARTH)?|TRUEOFDATE|TOE(EARTH)?",
    "teme": r"TEME(OFDATE|OFEPOCH)?",
    "cirs": r"CIR[SF]",
    "mars": r"MCI|MARSIAU",
    "itrf": r"ITRF\d{0,4}|ITRS|IG[SB]\d\d|WGS84|ECEF",
    "tirs": r"TDR|GRC|GTOD|EFG|PEF|TIR[SF]",
}
_OWNERS = {"itrf": "earth", "tirs": "earth", "mars": "mars"}  # of the axes that serve for one centre alone
_FRAME_BIAS = erfa.bp06(erfa.DJ00, 0.0)[0].T  # from the mean equator and equinox of J2000 to ICRF axes: 23 mas
_ECLIPTIC = erfa.rx(84_381.448 * erfa.DAS2R, np.eye(3)).T  # JPL's, with the IAU's obliquity of 1976
_KNOT_S = 1800.0  # between which a line holds nutation to 0.01 mas
_BLOCK = 65_536
_HARMLESS_TURN_M = 0.25  # as a sigma; predictions have missed by four times theirs


def _words(name: str) -> str:
    return " ".join(re.sub(r"[_/-]", " ", name.lower()).replace("centre", "center").split())


def center_named(name: str, key: str, ephemeris: Ephemeris | None = None) -> str:
    """Read a name or a NAIF number as a body, ``"barycenter"``, ``EARTH_MOON``, or a giant planet itself.

    A minor body of ``ephemeris`` is known by the scenario's name for it, by its number, or by SPICE's name for that.
    """
    code = int(name) if re.fullmatch(r"[0-9]{1,9}", name) else _NAIF_CODES.get(_words(name))
    if code in NAIF_CENTERS:
        return NAIF_CENTERS[code]
    for body in ephemeris.minor if ephemeris else ():
        if _words(name) == _words(body.name) or body_code(name) == body.naif_id:
            return body.name
    fix = "give the orbit about the Sun, a planet, the Moon, a barycentre or a scenario's [[dynamics.body]]"
    raise InputError(f"{key} {name[:40]} is not supported; {fix}")


def origin_state(center: str, epoch: Epoch, seconds: Floats | float, ephemeris: Ephemeris) -> Floats:
    """Give the barycentric states of a result of ``body_for``. A planet is its system's barycentre."""
    return (ephemeris.without_moons() if center in BODIES else ephemeris).state(center, epoch, seconds)


def body_for(center: str) -> str:
    """Give the body about which an orbit with this centre is kept. A giant planet is its system's barycentre."""
    return "earth" if center == EARTH_MOON else center.removesuffix(_ITSELF)


def warn_of_unplaced_planet(center: str, key: str, ephemeris: Ephemeris | None) -> None:
    """Warn if states are about a giant planet itself, and too few of its moons are listed to say where that is."""
    planet = body_for(center)
    if not center.endswith(_ITSELF) or (ephemeris and ephemeris.is_planet_itself(planet)):
        return
    but_for = ", but for the moons that are listed" if ephemeris and ephemeris.moons_gm(planet) else ""
    warn(
        f"{key} {planet.upper()} is taken for its system's barycentre{but_for}, which can be 300 km from the planet;"
        " give the orbit about the barycentre, or list the large moons in a scenario's [[dynamics.body]]"
    )


def moved(states: Floats, center: str, to: str, epoch: Epoch, seconds: Floats, ephemeris: Ephemeris | None) -> Floats:
    """Turn states about ``center`` into states about ``to``, which is a result of ``body_for``."""
    if center == to:
        return states
    ephemeris = ephemeris or Ephemeris()
    barycenters = ephemeris.without_moons()
    if center == EARTH_MOON:
        moons_share = BODIES["moon"].gm / (BODIES["earth"].gm + BODIES["moon"].gm)
        states = states + moons_share * barycenters.relative_state("moon", "earth", epoch, seconds)
    elif center.endswith(_ITSELF):
        states = states + ephemeris.from_barycenter(body_for(center), epoch, seconds)
    if body_for(center) == to:
        return states
    origin = origin_state(body_for(center), epoch, seconds, ephemeris)
    return states + (origin - origin_state(to, epoch, seconds, ephemeris))


def is_frame(name: str) -> bool:
    return _kind(name) is not None


def _kind(name: str) -> str | None:
    plain = re.sub(r"[\s_-]", "", name.upper())
    return next((kind for kind, pattern in _FRAMES.items() if re.fullmatch(pattern, plain)), None)


class FileFrame:
    """The axes that ``key`` names. ``fixed_at`` holds axes of date still at one epoch."""

    def __init__(self, name: str, key: str, center: str, fixed_at: Epoch | None = None) -> None:
        self.name = name.upper()
        self.kind = _kind(name)
        self.fixed_at = fixed_at
        if self.kind is None:
            raise InputError(
                f"{key} {name[:40]} is not supported; convert it to GCRF, ICRF, EME2000, MOD, TOD, TEME, ITRF or MCI"
            )
        self.spins = self.kind in ("itrf", "tirs")
        owner = _OWNERS.get(self.kind, center)
        if owner != center:
            raise InputError(f"{key} {self.name} belongs to {owner.title()}, which is not the centre; correct either")
        if fixed_at is None and re.match(r"[MT]OE|.*EPOCH", self.name):
            raise InputError(f"{key} {self.name} needs its epoch; add REF_FRAME_EPOCH")

    def axes(self, epoch: Epoch, seconds: Floats) -> tuple[Floats, Floats]:
        """Matrices (times, 3, 3) to ICRF axes, and the frame's spin (times, 3) in those."""
        if self.spins:
            terrestrial = functools.partial(_terrestrial, epoch)
            rotation = terrestrial(seconds)
            spin = _slowly(lambda times: _spin(terrestrial, times, 1.0), seconds)
            if self.kind == "tirs":  # the same meridian, about the pole of rotation
                pole = spin / np.linalg.norm(spin, axis=1, keepdims=True)
                east = np.cross(pole, rotation[:, :, 0])
                rotation = np.stack([np.cross(east, pole), east, pole], axis=2)
            return rotation, spin
        if self.fixed_at is None and self.kind in ("mean", "true", "teme", "cirs"):
            of_date = functools.partial(self._of_date, epoch)
            return _slowly(of_date, seconds), _slowly(lambda times: _spin(of_date, times, 600.0), seconds)
        rotation = self._of_date(self.fixed_at or Epoch.from_mjd("51544.5", "TT"), np.zeros(1))
        return np.broadcast_to(rotation, (seconds.size, 3, 3)), np.zeros((seconds.size, 3))

    def to_icrf(self, states: Floats, epoch: Epoch, seconds: Floats) -> Floats:
        """States (6, times) or positions (3, times), in SI."""
        if not (np.abs(states[:3]) < 1e18).all():
            raise InputError("a position is not finite, or is absurdly large; correct it")
        if not (np.abs(states[3:]) < MAX_SPEED_M_S).all():
            raise InputError(f"a speed is above {MAX_SPEED_M_S / 1e3:g} km/s; give states in km and km/s, not metres")
        if self.kind == "icrf":
            return states
        turned = np.empty(states.shape)
        for start in range(0, seconds.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            rotation, spin = self.axes(epoch, seconds[part])
            turned[:3, part] = np.einsum("nij,jn->in", rotation, states[:3, part])
            if len(states) == 6:
                turned[3:, part] = np.einsum("nij,jn->in", rotation, states[3:, part])
                turned[3:, part] += np.cross(spin, turned[:3, part].T).T
        self._warn_of_ambiguity(states[:3], turned[:3], epoch, seconds)
        return turned

    def _of_date(self, epoch: Epoch, seconds: Floats) -> Floats:
        """Give matrices (times, 3, 3) to ICRF axes, for a frame that does not turn with the Earth."""
        date = epoch.to("TT").julian_date(seconds)
        match self.kind:
            case "mean":
                return erfa.pmat06(*date).mT
            case "true":
                return erfa.pnm06a(*date).mT
            case "cirs":
                return erfa.c2i06a(*date).mT
            case "teme":
                # Its x axis is the 1982 mean sidereal time behind Greenwich. TT stands in for UT1, which cancels to a
                # tenth of a milliarcsecond between the two angles.
                return erfa.rz(erfa.era00(*date) - erfa.gmst82(*date), erfa.c2i06a(*date)).mT
            case "mars":  # the IAU's mean pole (Archinal et al. 2011), with x at the node on the ICRF equator
                centuries = (date[0] - erfa.DJ00 + date[1]) / erfa.DJC
                ascension, declination = np.radians([317.68143 - 0.1061 * centuries, 52.88650 - 0.0609 * centuries])
                return erfa.rx(np.pi / 2 - declination, erfa.rz(np.pi / 2 + ascension, np.eye(3))).mT
        return {"eme2000": _FRAME_BIAS, "ecliptic": _ECLIPTIC}.get(str(self.kind), np.eye(3))[None]

    def _warn_of_ambiguity(self, given: Floats, turned: Floats, epoch: Epoch, seconds: Floats) -> None:
        """Warn where another reading of the frame, or the Earth's unknown rotation, would move these positions."""
        shift_km = np.linalg.norm(turned - given, axis=0).max() / 1e3 if self.kind == "eme2000" else 0.0
        if shift_km > 1:
            warn(
                f"the frame bias of {self.name} moves this orbit by {shift_km:.1f} km. If the file came from"
                " SPICE, whose J2000 is the ICRF, write REF_FRAME = ICRF"
            )
        if self.spins:
            self._warn_of_unmeasured_rotation(float(epoch.mjd) + seconds / DAY)
        elif self.name == "MCI" or (self.fixed_at and re.match("[MT]OD|TEME$", self.name)):
            shift_m = np.linalg.norm(self._of_date(epoch, seconds[-1:])[0] @ given[:, -1] - turned[:, -1])
            if shift_m > 1:
                warn(
                    f"{self.name} is taken with the equator of {self.fixed_at or 'J2000'}. Some programs take that of"
                    f" each state's date, which is {shift_m / 1e3:.3f} km away here; if in doubt, give ICRF states"
                )

    def _warn_of_unmeasured_rotation(self, days: Floats) -> None:
        """Warn of MJDs outside the IERS table, or so far into its predictions that their error matters."""
        table = coverage()
        fix = "upgrade astropy-iers-data, or give it in GCRF"
        error_m = EQUATOR_SPEED * np.interp(days.max(), table.mjd, table.ut1_sigma_s)
        if days.min() < table.mjd[0] or days.max() > table.mjd[-1]:
            warn(
                f"the Earth's rotation is tabulated from MJD {table.mjd[0]:.0f} to {table.mjd[-1]:.0f}, so this"
                f" {self.name} orbit may be turned by 500 m or more; {fix}"
            )
        elif days.max() > table.last_measured and error_m > _HARMLESS_TURN_M:
            warn(
                f"the Earth's rotation is only predicted after MJD {table.last_measured:.0f}, so this {self.name} orbit"
                f" may be turned by {error_m:.2g} m at the surface, or several times that; {fix}"
            )


def _terrestrial(epoch: Epoch, seconds: Floats) -> Floats:
    return frames.body_rotation("earth", epoch, seconds).T


def _spin(rotation: Callable[[Floats], Floats], seconds: Floats, step_s: float) -> Floats:
    """Give a frame's angular velocity (times, 3), by a central difference of its matrices."""
    turn = rotation(seconds + step_s) @ rotation(seconds - step_s).mT
    return -erfa.rm2v(turn) / (2 * step_s)


def _slowly(function: Callable[[Floats], Floats], seconds: Floats) -> Floats:
    """Evaluate a function that is dear and changes slowly, between knots if there are fewer of those than times."""
    count = int(np.ptp(seconds) / _KNOT_S) + 2
    if count >= seconds.size:
        return function(seconds)
    knots = np.linspace(seconds.min(), seconds.max(), count)
    values = function(knots)
    columns = [np.interp(seconds, knots, column) for column in values.reshape(count, -1).T]
    return np.transpose(columns).reshape(seconds.size, *values.shape[1:])
