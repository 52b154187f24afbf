"""What a bank concludes of each of its trials: the probability of each hypothesis, and one estimate."""

import copy
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.estimation import mixture
from odkit.estimation.triangles import triangular_factor
from odkit.recovery import constants, noise_models
from odkit.recovery.bank import Bank
from odkit.recovery.filters import NO_CHANNEL, UpsetKind
from odkit.states.layout import Layout
from odkit.states.squares import sum_of_squares

_TINY = 1e-300  # added to weights, so that a trial's cannot all be zero


class BankEstimate(NamedTuple):
    """One Gaussian for each of a bank's trials, in the main filter's states."""

    state: Floats
    factor: Floats
    beliefs: Floats


class Posterior:
    """The normalised weights of a bank's filters. Results have an entry for each of ``trials``."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self.filters = bank.filters
        self.groups = mixture.Grouping(self.filters.trial)
        self.trials = self.groups.trials
        self.likeliest = self.groups.first  # each trial's filter
        self.weight = self.groups.normalised(np.exp(self.filters.log_weight))

    def favouring_jumps(self) -> "Posterior":
        """With the weights that an estimate rests on. Flown ephemerides jump more often than a report may assume."""
        odds = np.where(self.filters.has(UpsetKind.POSITION), constants.JUMP_LENIENCE, 1.0)
        other = copy.copy(self)
        other.weight = self.groups.normalised(self.weight * odds)
        return other

    def probability(self, given_filter: Floats | Flags) -> Floats:
        """The probability of something, from its probability or its truth in each filter."""
        return self.groups.sum(self.weight * given_filter)

    def likeliest_among(self, place: int, chosen: Flags) -> int:
        """The likeliest of the ``chosen`` filters of the trial at one place."""
        first, end = self.groups.starts[place : place + 2]
        return int(first + np.argmax(chosen[first:end]))

    def unexplained(self) -> Floats:
        """The probability that nothing explains the measurements of some kind."""
        all_strays = self.filters.beliefs[:, : self.bank.shared_rows, noise_models.ALL_STRAYS].max(axis=1)
        return self.probability(np.maximum(all_strays, self.filters.has(UpsetKind.UNEXPLAINED)))

    def channel_is_bad(self, channel: int, sigma: Floats, modulus: float) -> Floats:
        """In each filter, the probability that this channel alone has stepped, or turned to noise.

        ``sigma`` is by trial.
        """
        variances = sigma[self.trials, None] ** 2 * noise_models.SCALE
        useless = variances > (constants.BAD_NOISE_PERIODS * modulus) ** 2
        useless &= noise_models.SCALE > constants.BAD_VARIANCE_FACTOR
        useless[:, noise_models.ALL_STRAYS] = True
        own = self.filters.beliefs[:, self.bank.belief_rows[channel].own]
        turned_to_noise = np.zeros(len(own))
        for model in np.flatnonzero(useless.any(axis=0)):
            turned_to_noise += own[:, model] * useless[self.groups.place, model]
        return np.maximum(turned_to_noise, self.filters.suspect == channel)

    def scatter(self, rows: slice | list[int]) -> Floats:
        """The standard deviations (rows, trials) of the filters' estimates of some states."""
        state = self.filters.state[rows]
        offsets = np.nan_to_num(state - state.take(self.likeliest[self.groups.place], 1))
        mean = self.groups.sum(self.weight * offsets)
        mean_square = self.groups.sum(self.weight * offsets**2)
        return np.sqrt(np.maximum(mean_square - mean**2, 0.0))

    def _follows_burn(self) -> Flags:
        """In which trials a burn is likelier than no fault, and far likelier than one bad channel."""
        filters = self.filters
        burn = filters.changes_velocity
        all_strays = filters.beliefs[:, self.bank.shared_rows :, noise_models.ALL_STRAYS].max(axis=1)
        bad_channel = np.where(burn, 0.0, np.maximum(filters.suspect != NO_CHANNEL, all_strays))
        return self.probability(burn) > self.probability(filters.fault_free + constants.BURN_CAUTION * bad_channel)

    def _weights_among(self, chosen: Flags) -> Floats:
        """Normalised weights over the ``chosen`` filters, without those that are negligible beside their likeliest."""
        weight = np.where(chosen, self.weight + _TINY, 0.0)
        counts = self.groups.relative(weight) >= constants.LEAST_ESTIMATE_SHARE
        return self.groups.normalised(np.where(counts, weight, 0.0))

    def is_gathered(self, number: int) -> Flags:
        """In which trials no filter was split just before measurement ``number``, and all lie within a sigma."""
        last_split = np.maximum.reduceat(self.filters.last_split, self.groups.first)
        is_gathered = number - last_split >= constants.GATHERING_MEASUREMENTS
        for craft in self.bank.system.spacecraft:
            position = craft.rows.position
            variance = sum_of_squares(self.filters.factor[position][..., self.likeliest])
            is_gathered &= (sum_of_squares(self.scatter(position)) < variance) | (variance == 0)
        return is_gathered

    def _heaviest_alone(self, weight: Floats) -> Floats:
        """Weights that give all to the heaviest filter of each trial."""
        alone = np.zeros(len(weight))
        alone[mixture.heaviest_first(self.groups.starts, weight)[self.groups.first]] = 1.0
        return alone

    def estimate(self, is_spread: Flags) -> BankEstimate:
        """Match the moments of each trial's mixture, over the filters that are likely enough to count.

        Faults move the mean only once they are likelier than not, and widen the covariance only once they are a real
        possibility. So a hypothesis that is merely open costs nothing. The mean of filters that are spread round an
        orbit would lie inside it, so those trials take their heaviest filter, with the mean square error about that.
        """
        filters = self.filters
        groups = self.groups
        rows = self.bank.main_rows
        fault_free = filters.fault_free
        fault_probability = self.probability(~fault_free)[groups.place]
        other_fault_is_likely = ~filters.changes_velocity & (fault_probability > 0.5)
        in_mean = fault_free | other_fault_is_likely | self._follows_burn()[groups.place]
        in_covariance = fault_free | (fault_probability > constants.WIDENING_PROBABILITY)
        is_sound = np.isfinite(filters.state.sum(axis=0)) & ~filters.has(UpsetKind.UNEXPLAINED)
        mean_weight = self._weights_among(in_mean & is_sound)
        if is_spread.any():
            mean_weight = np.where(is_spread[groups.place], self._heaviest_alone(mean_weight), mean_weight)
        covariance_weight = self._weights_among(in_covariance & is_sound)

        origin = np.nan_to_num(filters.state[:, self.likeliest][rows])  # sums about it lose no digits
        offsets = np.where(is_sound, filters.state[rows] - origin[:, groups.place], 0.0)
        mean = groups.sum(mean_weight * offsets)
        offsets = np.ascontiguousarray(offsets - mean[:, groups.place])
        factor = mixture.matched_factor(groups.starts, covariance_weight, offsets, filters.factor, rows)
        beliefs = mixture.weighted_sums(groups.starts, mean_weight, filters.beliefs.reshape(len(mean_weight), -1))
        return BankEstimate(origin + mean, np.moveaxis(factor, 0, -1), beliefs.reshape(-1, *filters.beliefs.shape[1:]))


def with_considered_restored(layout: Layout, factor: Floats, old_factor: Floats) -> Floats:
    """Factors in which considered states have their old covariance again, and keep their covariance with the rest.

    What the bank learnt of them, the old covariance less the new, is added back as noise.
    """
    rows = slice(layout.estimated, layout.carried)
    new = np.moveaxis(factor, -1, 0)
    old = np.moveaxis(old_factor, -1, 0)
    sigma = np.linalg.norm(old[:, rows], axis=2, keepdims=True)
    unit = np.where(sigma > 0, sigma, np.inf)

    def scaled_covariance(whole: Floats) -> Floats:
        scaled = np.nan_to_num(whole[:, rows] / unit, posinf=0.0, neginf=0.0)
        return scaled @ scaled.mT

    values, vectors = np.linalg.eigh(scaled_covariance(old) - scaled_covariance(new))
    noise = np.zeros((len(new), layout.size, values.shape[1]))
    noise[:, rows] = sigma * vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    return np.moveaxis(triangular_factor(np.concatenate([new, noise], axis=2)), 0, -1)
