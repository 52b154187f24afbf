"""A record of the daily 10.7 cm flux, mended where a reading is missing or was taken during a radio burst.

A burst lasts minutes and heats nothing, while the model takes the reading for the whole day's ultraviolet light. The
ratios below compare a reading with the days about it. They were chosen on CelesTrak's record of 1957 to 2026.
"""

import math
import statistics

HIGHEST_FLUX = 400.0  # the highest reading outside a burst is 383, in December 1957
BURST_RATIO = 1.7  # a reading this far above its neighbours is replaced
SUSPECT_RATIO = 1.3  # one this far above them may be real, so it is kept, and the user is told
NEIGHBOURS = 3  # days on each side
HALF_WINDOW = 40  # of the 81-day mean


class FluxRecord:
    """Daily ``readings``, by the day's ordinal number. A day without one is left out."""

    def __init__(self, readings: dict[int, float]) -> None:
        self.readings = readings
        self._ratios: dict[int, float] = {}

    def ratio(self, day: int) -> float:
        """A reading over the median of the days before it or of those after it, whichever is higher."""
        if day not in self._ratios:
            medians = []
            for direction in (-1, 1):
                side = [self.readings.get(day + direction * step, math.inf) for step in range(1, NEIGHBOURS + 1)]
                plausible = [flux for flux in side if flux <= HIGHEST_FLUX]
                if plausible:
                    medians.append(statistics.median(plausible))
            self._ratios[day] = self.readings[day] / max(medians, default=self.readings[day])
        return self._ratios[day]

    def is_burst(self, day: int) -> bool:
        if day not in self.readings:
            return False
        return self.readings[day] > HIGHEST_FLUX or (self.ratio(day) > BURST_RATIO and not self._is_amid_rise(day))

    def _is_amid_rise(self, day: int) -> bool:
        """Tell whether both next days are about as high as this one, and are themselves no bursts."""
        least = self.readings[day] / SUSPECT_RATIO
        return all(
            least < self.readings.get(other, 0.0) <= HIGHEST_FLUX and self.ratio(other) <= BURST_RATIO
            for other in (day - 1, day + 1)
        )

    def is_suspect(self, day: int) -> bool:
        """Tell whether a reading stands out, alone or as one of three days that together do so as a burst would."""
        middles = [other for other in (day - 1, day + 1) if other in self.readings]
        is_in_rise = any(self.ratio(other) > BURST_RATIO and self._is_amid_rise(other) for other in middles)
        return self.ratio(day) > SUSPECT_RATIO or is_in_rise

    def is_sound(self, day: int) -> bool:
        return day in self.readings and not self.is_burst(day)

    def mended(self, day: int) -> float:
        """The day's reading, or else a line between the nearest sound ones. NaN if there is none near."""
        if self.is_sound(day):
            return self.readings[day]
        weights = {}
        for direction in (-1, 1):
            side = (day + direction * step for step in range(1, NEIGHBOURS + 1))
            nearest = next(filter(self.is_sound, side), None)
            if nearest is not None:
                weights[nearest] = 1 / abs(nearest - day)
        if not weights:
            return math.nan
        return sum(weight * self.readings[other] for other, weight in weights.items()) / sum(weights.values())

    def mended_mean(self, day: int) -> float:
        """The mean of the 81 mended days about a day. NaN if the record does not reach so far."""
        window = _window(day)
        if window[0] < min(self.readings, default=day) or window[-1] > max(self.readings, default=day):
            return math.nan
        return statistics.fmean(self.mended(other) for other in window)

    def bursts_near(self, day: int) -> list[int]:
        """The bursts among the 81 days about a day."""
        return [other for other in _window(day) if self.is_burst(other)]

    def excess_in_mean(self, day: int) -> float:
        """What the bursts add to the mean of the readings about a day."""
        excesses = [self.readings[burst] - self.mended(burst) for burst in self.bursts_near(day)]
        return sum(excess for excess in excesses if math.isfinite(excess)) / len(_window(day))


def _window(day: int) -> range:
    return range(day - HALF_WINDOW, day + HALF_WINDOW + 1)
