"""A pulsar's timing model: where it is, and its pulse phase at any barycentric time."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.pulsars.binary import Binary
from odkit.pulsars.conventions import Writer
from odkit.pulsars.jumps import names_mission, site_name
from odkit.pulsars.par_values import ParValues
from odkit.pulsars.phase import Pair, Phase, exact_pair, pair_sum
from odkit.pulsars.spin import Rotation, Wave, Window
from odkit.pulsars.stated_errors import RedNoise, SkyErrors


class ParOrigin(NamedTuple):
    """The lines that a model was built from, and how they were read. Its errors are worked out from them if needed."""

    values: ParValues
    writer: Writer


@dataclass(frozen=True)
class TimingModel:
    """Where a pulsar is, and its pulse phase at any barycentric time.

    ``position`` is the unit vector at ``reference`` in ICRF axes, and ``proper_motion`` its change a second.
    A fitted parallax can come out negative; ``distance_m`` then is too, because the fit's phases depend on it.
    ``delay_waves`` come off the time after the binary's delay. ``site_jumps`` are cycles to add to what one
    observatory records. ``carried_with`` names the ephemeris that took a geocentric phase zero to the barycentre.
    ``left_out`` says what the par file asks for and the model lacks.
    """

    name: str
    reference: Epoch
    rotation: Rotation
    position: tuple[float, ...]
    proper_motion: tuple[float, ...] = (0.0, 0.0, 0.0)
    distance_m: float = math.inf
    binary: Binary | None = None
    ephemeris: str | None = None
    valid_mjd: tuple[float, float] | None = None
    zero_cycles: tuple[float, float] = (0.0, 0.0)
    phase_zero_doubt: str = ""
    finish_mjd: float | None = None
    red_noise: RedNoise | None = None
    sky_errors: SkyErrors | None = None
    delay_waves: tuple[Wave, ...] = ()
    windows: tuple[Window, ...] = ()
    site_jumps: tuple[tuple[str, float], ...] = ()
    carried_with: str | None = None
    toas_in_tcb: bool = False
    left_out: tuple[str, ...] = ()
    par: ParOrigin | None = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def phase_zero_known(self) -> bool:
        return not self.phase_zero_doubt

    @property
    def shortest_timescale_s(self) -> float:
        return self.binary.period_s if self.binary else math.inf

    def direction(self, epoch: Epoch, seconds: ArrayLike = 0.0) -> Floats:
        """The unit vector to the pulsar, with shape ``(3, *seconds.shape)``."""
        time = self._since_reference(epoch, seconds)
        moved = np.array([start + rate * time for start, rate in zip(self.position, self.proper_motion, strict=True)])
        return moved / np.sqrt(np.sum(moved * moved, axis=0))

    def phase(self, epoch: Epoch, seconds: ArrayLike, fraction: ArrayLike = 0.0) -> Phase:
        """Eq. 2 at the barycentric arrival time ``epoch + seconds + fraction``, the sum being taken exactly.

        A JUMP or a piece of spin that holds between dates goes by ``epoch + seconds``, which is the detector's own
        time stamp where ``fraction`` is the time transfer. PINT chooses them so too.
        """
        cycles = self._cycles(epoch, seconds, fraction)
        nearest, rest = self.zero_cycles
        return Phase.from_pair(pair_sum(cycles, (-nearest, -rest)))

    def frequency(self, epoch: Epoch, seconds: ArrayLike = 0.0) -> Floats:
        """Cycles a second of barycentric time, with a binary's Doppler shift."""
        stamp = self._since_reference(epoch, seconds)
        time = stamp
        stretch: Floats | float = 1.0
        if self.binary is not None:
            delay, rate = self.binary.delay_and_rate(time)
            time = time - delay
            stretch = 1 - rate
        if self.delay_waves:
            stretch = stretch * (1 - sum(wave.frequency(time) for wave in self.delay_waves))
            time = time - sum(wave.cycles(time) for wave in self.delay_waves)
        added = sum(window.added(stamp, time, derivative=1) for window in self.windows)
        return (self.rotation.frequency(time) + added) * stretch

    def orbital_parallax(self, epoch: Epoch, seconds: ArrayLike, from_barycenter: Any) -> Floats | float:
        """What to add to the time transfer, because the detector sees a binary's orbit from another angle.

        This is Kopeikin's annual-orbital parallax. ``seconds`` are barycentric, and positions are in metres.
        """
        if self.binary is None or self.binary.orientation is None or math.isinf(self.distance_m):
            return 0.0
        time = self._since_reference(epoch, seconds)
        shift = [-part / self.distance_m for part in from_barycenter]
        return self.binary.delay(time) - self.binary.delay(time, shift)

    def with_phase_zero(self, arrival: Epoch, doubt: str = "", stamp: Epoch | None = None) -> "TimingModel":
        """The same model with pulse 0 reaching the barycentre at ``arrival``, having been recorded at ``stamp``."""
        stamp = Epoch((stamp or arrival).seconds, arrival.scale)
        late = exact_pair(arrival.seconds - stamp.seconds)
        whole, rest = self._cycles(stamp, 0.0, *late)
        return dataclasses.replace(self, zero_cycles=(float(whole), float(rest)), phase_zero_doubt=doubt)

    def shifted(self, cycles: float) -> "TimingModel":
        """The same model with ``cycles`` added to every phase."""
        nearest, rest = self.zero_cycles
        return dataclasses.replace(self, zero_cycles=(nearest, rest - cycles))

    def recorded_at(self, site: str, mission: str) -> "TimingModel":
        """The same model with the JUMPs of the observatory ``site``, for photons that ``mission`` caught."""
        site = site_name(site)
        cycles = sum(jump for name, jump in self.site_jumps if name == site)
        unapplied = tuple((name, jump) for name, jump in self.site_jumps if name == site_name(mission) and name != site)
        return dataclasses.replace(self.shifted(cycles), site_jumps=unapplied)

    def warn_of_other_ephemeris(self, in_use: str) -> None:
        """Warn if the model or its phase zero belongs to another planetary ephemeris than the one in use."""
        if self.ephemeris not in (None, in_use):
            warn(
                f"the timing model of {self.name} belongs to {self.ephemeris}, but {in_use} is in use; the"
                " barycentre differs, and the phase with it. Name the model's own SPK file, or calibrate the phase zero"
            )
        if self.carried_with not in (None, in_use):
            warn(
                f"the phase zero of {self.name} is given at the geocentre, and was carried to the barycentre with"
                f" {self.carried_with}, but the events with {in_use}; name the events' SPK file ({in_use}) as the"
                " ephemeris, or calibrate the phase zero"
            )

    def warn_of_left_out(self) -> None:
        """Warn of what the model lacks. That matters only for real data, since a simulated truth lacks it too."""
        sites = sorted({site for site, _ in self.site_jumps if names_mission(site)})
        jumps = [f"its JUMP TEL {site} is left out; to apply it, write it as JUMP FREQ 1e6 inf" for site in sites]
        for cause in (*self.left_out, *jumps):
            warn(f"the timing model of {self.name}: {cause}")

    def warn_of_unknown_phase_zero(self) -> None:
        """Warn if phases are known only up to a constant."""
        if self.phase_zero_doubt:
            warn(
                f"the phase zero of {self.name} needs calibrating, because {self.phase_zero_doubt}; phases are right"
                " up to a constant. TOAs made with a template that odkit template built on a known orbit are calibrated"
            )

    def _since_reference(self, epoch: Epoch, seconds: ArrayLike) -> Floats:
        """Seconds from the model's epoch, in one float. TT passes for TDB: 2 ms moves no direction or frequency."""
        return float(epoch.seconds - self.reference.seconds) + np.asarray(seconds, dtype=float)

    def _cycles(self, epoch: Epoch, seconds: ArrayLike, fraction: ArrayLike, rest: float = 0.0) -> Pair:
        """The cycles since the model's epoch: each delay comes off the time, and the rotation gives the phase."""
        if epoch.scale != "TDB":
            raise ValueError('a barycentric time counts from an epoch in TDB; pass epoch.to("TDB")')
        time = pair_sum(exact_pair(epoch.seconds - self.reference.seconds), (np.asarray(seconds, dtype=float), 0.0))
        stamp = time[0] + time[1]
        time = pair_sum(time, (np.asarray(fraction, dtype=float), rest))
        if self.binary is not None:
            time = pair_sum(time, (-self.binary.delay(time[0]), 0.0))
        if self.delay_waves:
            time = pair_sum(time, (-sum(wave.cycles(time[0]) for wave in self.delay_waves), 0.0))
        cycles = self.rotation.cycles(time)
        if self.windows:
            cycles = pair_sum(cycles, (sum(window.added(stamp, time[0]) for window in self.windows), 0.0))
        return cycles
