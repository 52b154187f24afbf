"""What a bank of filters concludes of each of its trials."""

import copy

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.estimation.factor import triangular_factor
from odkit.recovery import noise_models, reduction
from odkit.recovery.bank import Bank
from odkit.recovery.hypotheses import Hypothesis, starts_of
from odkit.states.layout import Layout

_LEAST_DOUBT = 0.03  # under this, faults are left out of the estimate's covariance
_LEAST_SHARE = 1e-3  # of the likeliest filter's weight
_LENIENCE = 20.0
_CAUTION = 20.0  # a burn must be so many times likelier than one bad channel, before the estimate follows it
_USELESS_PERIODS = 0.1


class Posterior:
    """Results have an entry for each of ``trials``."""

    def __init__(self, bank: Bank) -> None:
        self.bank, self.filters, self.starts = bank, bank.filters, starts_of(bank.filters.trial)
        self.first = self.starts[:-1]  # each trial's likeliest filter
        self.trials, self.owner = (
            self.filters.trial[self.first],
            np.repeat(np.arange(len(self.first)), np.diff(self.starts)),
        )
        self.weight = self._normalised(np.exp(self.filters.log_weight))

    def lenient(self) -> "Posterior":
        """With the chances that an estimate rests on. Flown ephemerides jump more often than a report may assume."""
        found, jumped = copy.copy(self), self.filters.kind == Hypothesis.POSITION.value
        found.weight = self._normalised(self.weight * np.where(jumped, _LENIENCE, 1.0))
        return found

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first, axis=-1)

    def _normalised(self, weight: Floats) -> Floats:
        return weight / self._sum(weight)[self.owner]

    def chance(self, share: Floats | Flags) -> Floats:
        """Of something that holds in each filter with this chance."""
        return self._sum(self.weight * share)

    def best(self, place: int, among: Flags) -> int:
        """The likeliest of one trial's filters ``among`` some."""
        return int(self.first[place] + np.argmax(among[self.starts[place] : self.starts[place + 1]]))

    def wild(self) -> Floats:
        """The chance that nothing explains the measurements of some kind."""
        shared = self.filters.beliefs[:, : self.bank.rows[0].own, noise_models.WILD].max(axis=1)
        return self.chance(np.maximum(shared, self.filters.kind == Hypothesis.UNEXPLAINED.value))

    def blame(self, channel: int, sigma: Floats, modulus: float) -> Floats:
        """In each filter, the chance that this channel alone has stepped, or turned to noise. ``sigma`` is by trial."""
        useless = sigma[self.trials, None] ** 2 * noise_models.SCALE > (_USELESS_PERIODS * modulus) ** 2
        useless &= noise_models.SCALE > 4
        useless[:, noise_models.WILD] = True
        own = self.filters.beliefs[:, self.bank.rows[channel].own]
        chance = sum(own[:, model] * useless[self.owner, model] for model in np.flatnonzero(useless.any(axis=0)))
        return np.maximum(chance, self.filters.suspect == channel)

    def scatter(self, rows: list[int]) -> Floats:
        """The sigmas (rows, trials) of the filters' estimates."""
        state = self.filters.state[rows]
        state = np.nan_to_num(state - state.take(self.first[self.owner], 1))
        return np.sqrt(np.maximum(self._sum(self.weight * state**2) - self._sum(self.weight * state) ** 2, 0.0))

    def estimate(self) -> tuple[Floats, Floats, Floats]:
        """The main filter's states, factors and beliefs.

        A fault moves the estimate only once it is likelier than not, and widens its covariance only once it is a
        real doubt. So a hypothesis that is merely open costs nothing.
        """
        filters, rows, doubt = self.filters, self.bank.filter_rows, self.chance(~self.filters.calm)[self.owner]
        sound = np.isfinite(filters.state.sum(axis=0)) & (filters.kind != Hypothesis.UNEXPLAINED.value)

        def weights(members: Flags) -> Floats:
            weight = (self.weight + 1e-300) * (members & sound)
            return self._normalised(
                weight * (weight >= _LEAST_SHARE * np.maximum.reduceat(weight, self.first)[self.owner])
            )

        upset = (filters.kind == Hypothesis.BURN.value) | (filters.kind == Hypothesis.UPSET.value)
        bad = np.maximum(
            filters.suspect >= 0, filters.beliefs[:, self.bank.rows[0].own :, noise_models.WILD].max(axis=1)
        )
        follows = (self.chance(upset) > self.chance(filters.calm + _CAUTION * bad * ~upset))[self.owner]
        for_mean = weights(filters.calm | follows | (~upset & (doubt > 0.5)))
        for_spread = weights(filters.calm | (doubt > _LEAST_DOUBT))
        anchor = np.nan_to_num(filters.state[:, self.first][rows])
        offsets = np.where(sound, filters.state[rows] - anchor[:, self.owner], 0.0)
        mean = self._sum(for_mean * offsets)
        offsets = np.ascontiguousarray(offsets - mean[:, self.owner])
        factor = reduction.spread_about(self.starts, for_spread, offsets, filters.factor, rows)
        beliefs = reduction.weighted_sums(self.starts, for_mean, filters.beliefs.reshape(len(for_mean), -1))
        return anchor + mean, np.moveaxis(factor, 0, -1), beliefs.reshape(-1, *filters.beliefs.shape[1:])


def with_considered_restored(layout: Layout, factor: Floats, old_factor: Floats) -> Floats:
    """Factors in which considered states have their old covariance again, and keep their covariance with the rest."""
    rows, (new, old) = (
        slice(layout.estimated, layout.carried),
        (np.moveaxis(each, -1, 0) for each in (factor, old_factor)),
    )
    sigma = np.linalg.norm(old[:, rows], axis=2, keepdims=True)
    learnt, whole = (
        np.nan_to_num(each[:, rows] / np.where(sigma > 0, sigma, np.inf), posinf=0.0, neginf=0.0) for each in (new, old)
    )
    values, vectors = np.linalg.eigh(whole @ whole.mT - learnt @ learnt.mT)
    restored = np.zeros((len(new), layout.size, values.shape[1]))
    restored[:, rows] = sigma * vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    return np.moveaxis(triangular_factor(np.concatenate([new, restored], axis=2)), 0, -1)
