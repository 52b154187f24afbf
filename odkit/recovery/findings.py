"""When a test has gone on long enough, and what it has then found."""

import math
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Integers
from odkit.dynamics.clock import BIAS
from odkit.recovery.hypotheses import Hypothesis
from odkit.recovery.posterior import Posterior
from odkit.recovery.replay import Record

_CERTAIN, _SURE = 0.999, 0.99  # of an upset, and that nothing has happened
_BLAMED = 0.98  # reached by three wild values in a row from one channel, where strays have been rare
_FALSE_ALARM = 0.9  # the chance of no fault at which a test may end with no finding
_NAMED = 0.95  # the share of an upset's chance that names it
# In a low orbit a jump can mimic most burns, however long one waits, and it is burns that befall a spacecraft.
_NAMED_BURN, _NAMED_BURN_LATER = 0.9, 0.75
_LONGEST_NAMING, _LONGEST_TEST, _LONGEST_DOUBT = 3, 6, 24  # in strides
_UPSETS = {Hypothesis.BURN: "burn", Hypothesis.CLOCK_JUMP: "clock jump", Hypothesis.POSITION: "position"}
ALARMS = ("pulsar set aside", *_UPSETS.values(), "lost", "upset")


class Decision(NamedTuple):
    trial: int
    number: int  # the measurement at which it was made
    onset: int  # the first measurement thought to be affected
    finding: str  # one of ALARMS, "pulsar restored", "cycles resolved" or "undecided"
    pulsar: int  # the channel, of whatever kind
    probability: float


class Evidence:
    """After one measurement. Arrays have an entry for each of the posterior's trials, whose tests were ``opened``."""

    def __init__(self, found: Posterior, record: Record, opened: Integers, stride: int) -> None:
        filters, step, system = found.filters, record.step, found.bank.system
        self._found, self._step, self._opened, self._stride = found, step, opened, stride
        bias, self._waited = system.layout.row(BIAS), step.number - opened
        scatter = found.scatter([0, 1, 2, bias])
        apart = np.linalg.norm(scatter[:3], axis=0) / C + scatter[3] * (bias >= 0)
        apart /= min(channel.period for channel in system.channels)
        self._one_cycle = apart < 0.05
        # With few channels two faults can fit alike. Short of another cycle, that is a doubt and no lost track.
        self._longest = stride * np.where(~self._one_cycle & (apart < 0.5), _LONGEST_DOUBT, _LONGEST_TEST)
        self._wild, self._calm = found.wild(), found.chance(filters.calm)
        self._blames = found.blame(step.channel, record.observed.sigma, step.modulus)
        self._blame = found.chance(self._blames) * record.observed.usable[found.trials]
        burn, clock, _ = self._kinds = found.chance(filters.kind == np.array(list(_UPSETS))[:, None])
        self._upset = upset = self._kinds.sum(axis=0) + found.chance(filters.kind == Hypothesis.UPSET.value)
        least = np.where(self._waited < stride, _NAMED_BURN, _NAMED_BURN_LATER)
        is_burn = (burn > least * upset) & (clock < (1 - _NAMED) * upset)
        self._has_name = is_burn | (self._kinds.max(axis=0) > _NAMED * upset)

    def ends(self, misfit: Flags, round_size: int) -> Flags:
        """Which tests end now. ``misfit`` marks the trials that are leaving many measurements out.

        A round of the channels, of ``round_size`` measurements, tells a burn from a clock jump, and a false alarm from
        a fault that is still small.
        """
        found = self._found
        still_naming = self._waited < _LONGEST_NAMING * self._stride
        fault_identified = (self._upset > _CERTAIN) & (self._has_name | ~still_naming)
        # More process noise fits the start of any fault, and gives way to the right one only in time.
        may_be_process_noise = still_naming & ~(found.chance(found.filters.noisier) < 0.5)
        false_alarm = (found.lenient().chance(found.filters.calm) > _FALSE_ALARM) & ~misfit & ~may_be_process_noise
        explained = (fault_identified | false_alarm) & (self._wild < 1 - _SURE)
        has_seen_a_round = self._waited >= round_size
        sure = ((explained | (self._blame > _BLAMED)) & has_seen_a_round) | (self._blame > _CERTAIN)
        return (self._opened >= 0) & ((self._one_cycle & sure) | (self._waited >= self._longest))

    def decisions(self, place: int, held_since: int | None) -> list[Decision]:
        """Of one test that ends. ``held_since`` is given if measurements whose cycles were in doubt opened it."""
        found, step, opened, wild = self._found, self._step, int(self._opened[place]), float(self._wild[place])
        filters, made, findings = found.filters, (int(found.trials[place]), step.number), []
        blind = held_since is not None and filters.last_used[found.first[place]] <= held_since
        if wild > 0.5 or not self._one_cycle[place] or blind:
            return [Decision(*made, opened, "lost", -1, wild if wild > 0.5 else math.nan)]
        if self._upset[place] > _CERTAIN:
            name = list(_UPSETS.values())[int(np.argmax(self._kinds[:, place]))] if self._has_name[place] else "upset"
            onset = int(filters.onset[found.best(place, filters.kind != Hypothesis.NOTHING)])
            findings.append(Decision(*made, onset, name, -1, float(self._upset[place])))
        if self._blame[place] > _BLAMED:
            best = found.best(place, self._blames > 0.5)
            since = int(filters.since[best]) if filters.suspect[best] == step.channel else opened
            findings.append(Decision(*made, since, "pulsar set aside", step.channel, float(self._blame[place])))
        if held_since is not None and not findings:
            findings.append(Decision(*made, opened, "cycles resolved", -1, float(self._calm[place])))
        return findings
