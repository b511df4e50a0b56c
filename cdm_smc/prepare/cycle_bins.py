"""The bins in which a series is averaged for learning one cycle.

The *clock* counts seconds, or steps for a period in rows. It is cut into *bins*, of which a cycle has a whole number.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from cdm_smc.prepare.packed import Packed
from cdm_smc.prepare.period import DAILY_OR_WEEKLY, DAY, MONTH, WEEK, YEAR, YEARLY, in_steps, seconds
from cdm_smc.prepare.rounding import harmless_steps, rounded
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array, under

#: As many past cycles are kept as fit into `_MAX_BINS`, within these bounds.
_MIN_CYCLES, _MAX_CYCLES, _MAX_BINS = 6, 15, 4096
_MAX_BINS_A_DAY, _MAX_BINS_A_YEAR = 288, 52
#: Means are rounded and packed in chunks of at least this many, and are held in about this many chunks at most.
_CHUNK, _MAX_CHUNKS = 288, 48
#: Up to this many means are kept as they are.
_FEW_MEANS = 1024
#: The width of a bin if the steps suit no cycle.
UNSUITABLE = -1.0


class Bins(Checkpointable):
    """Keeps the means of the latest bins. The period is given, or is `DAILY_OR_WEEKLY` or `YEARLY`."""

    def __init__(self, period: int | str) -> None:
        self._period = period
        self._in_months = period == YEARLY or "mo" in str(period) or "y" in str(period)
        #: The width of a bin on the clock, which is 0 until `start`; and the clock at the middle of bin 0.
        self.width = self.zero = 0.0
        #: The means of the closed bins.
        self._means = Packed(np.empty(0), _CHUNK)
        #: The number of the open bin, and the sum and count of its values.
        self.bin, self.sum, self.count = 0, 0.0, 0

    def start(self, first_clock: float, interval: float) -> None:
        """Lay out the bins for steps that are `interval` apart. An infinite interval suits no cycle."""
        self.width = UNSUITABLE
        if np.isfinite(interval) and np.isfinite(first_clock):
            self.width = self._width_for(interval)
        if self.width != UNSUITABLE:
            self.zero = float(self._even_clock(np.array(first_clock)))
            self._means = self._empty_means()

    def periods(self) -> list[int]:
        """Return the candidate periods in bins, shortest first. A day is a candidate only with four bins or more."""
        if isinstance(self._period, int):
            return [self._period]
        if self._period == DAILY_OR_WEEKLY:
            lengths = [DAY, WEEK] if DAY > 3.5 * self.width else [WEEK]
        else:
            lengths = [YEAR if self._period == YEARLY else seconds(self._period)]
        return [round(length / self.width) for length in lengths if length > 1.5 * self.width]

    def positions(self, clock: Array) -> Array:
        """Convert the clock to fractional bin numbers."""
        return ((self._even_clock(clock) - self.zero) / self.width).round(6)

    def position(self, clock: float) -> float:
        """Return what `positions` gives for one time, to the bit, but faster."""
        even = float(self._even_clock(np.array(clock))) if self._in_months else clock
        return round((even - self.zero) / self.width * 1e6) / 1e6

    def numbers(self, clock: Array) -> Array:
        """Convert the clock to whole bin numbers."""
        return np.floor(self.positions(clock) + 0.5)

    def clock_at(self, position: float) -> float:
        """Convert a fractional bin number to the clock."""
        even = self.zero + position * self.width
        return float(np.interp(even, *_month_starts()[::-1])) if self._in_months else even

    def add(self, numbers: Array, values: Array) -> None:
        """Add values to the bins of these numbers, and close all bins but the last."""
        # A bin that is closed stays so, even when the clocks go back.
        reached = np.maximum.accumulate(np.maximum(numbers, self.bin))
        usable = ~np.isnan(values) & (numbers == reached)
        last = int(reached[-1])
        if last > self.bin and last - self.bin > self._capacity():
            self.advance_to(last - self._capacity())
            usable &= numbers >= self.bin
        # The sum so far counts as the first value, so that rounding does not depend on the blocks.
        slots = np.concatenate([[0], (numbers[usable] - self.bin).astype(int)])
        sums = np.bincount(slots, np.concatenate([[self.sum], values[usable]]), last - self.bin + 1)
        counts = np.bincount(slots, minlength=len(sums))
        counts[0] += self.count - 1
        if last > self.bin:
            self._keep_means(np.where(counts[:-1] > 0, sums[:-1] / np.maximum(counts[:-1], 1), np.nan))
        self.bin, self.sum, self.count = last, float(sums[-1]), int(counts[-1])

    def advance_to(self, number: int) -> None:
        """Close the open bin and open a later one. Those in between are missing."""
        if number > self.bin:
            empty = min(number - self.bin - 1, self._capacity())
            self._keep_means(np.append(self.sum / self.count if self.count else np.nan, np.full(empty, np.nan)))
            self.bin, self.sum, self.count = number, 0.0, 0

    def means(self) -> Array:
        """Return the means of the closed bins that are kept."""
        return self._means.rows()

    def table(self, period: int) -> Array:
        """Return the latest means as an array of shape [cycle, phase]."""
        count = min(len(self._means) // period, _cycles_kept(period))
        return self._means.rows(len(self._means) - count * period).reshape(count, period)

    def restore(self, stored: Mapping[str, Array]) -> None:
        super().restore({name: array for name, array in stored.items() if not name.startswith("means")})
        if self.width > 0:
            self._means = self._empty_means()
            self._means.restore(under("means", stored))
            if len(plain := self._means.plain) >= self._chunk_size() and ".packed" not in self._means.state():
                self._means.replace(plain[:0])  # Before format 5 they were neither rounded nor packed.
                self._keep_means(plain)

    def _parts(self) -> dict[str, Checkpointable]:
        return {"means": self._means}

    def _width_for(self, interval: float) -> float:
        if isinstance(self._period, int):
            return 1.0
        if self._period == DAILY_OR_WEEKLY:
            return DAY / min(round(DAY / interval), _MAX_BINS_A_DAY) if interval < 1.5 * DAY else UNSUITABLE
        if self._period == YEARLY:
            return YEAR / min(round(YEAR / interval), _MAX_BINS_A_YEAR) if interval < 0.3 * YEAR else UNSUITABLE
        return seconds(self._period) / in_steps(self._period, interval)

    def _even_clock(self, clock: Array) -> Array:
        """For a cycle of months or years, convert to a clock on which all months are equally long."""
        return np.interp(clock, *_month_starts()) if self._in_months else clock

    def _empty_means(self) -> Packed:
        return Packed(np.empty(0), self._chunk_size(), keep=self._capacity())

    def _keep_means(self, means: Array) -> None:
        """Add means. Each chunk is rounded when it is full, so that the result does not depend on the blocks."""
        kept, size = self._means, self._chunk_size()
        if self._capacity() <= _FEW_MEANS:
            kept.append(means)
            return
        while len(means):
            room = size - len(kept.plain)
            kept.append(means[:room])
            if len(kept.plain) == size:
                earlier = (kept.rows(-period - size, -period) for period in self.periods())
                padded = [np.append(np.full(size - len(rows), np.nan), rows) for rows in earlier]
                kept.plain[:] = rounded(kept.plain, harmless_steps(kept.plain, padded))
                kept.pack()
            means = means[room:]

    def _chunk_size(self) -> int:
        capacity = self._capacity()
        return max(_CHUNK, capacity // _MAX_CHUNKS) if capacity > _FEW_MEANS else 1

    def _capacity(self) -> int:
        """Return how many means are kept."""
        longest = self.periods()[-1]
        return _cycles_kept(longest) * longest


def _cycles_kept(period: int) -> int:
    return min(max(_MAX_BINS // period, _MIN_CYCLES), _MAX_CYCLES)


@cache
def _month_starts() -> tuple[Array, Array]:
    """Return the epoch seconds at which the months of the years 1 to 9999 begin, and would if all were equally long.

    Interpolating between the two converts from one clock to the other. Outside those years they run at the same speed.
    """
    months = np.arange(12 * (1 - 1970), 12 * (10_000 - 1970) + 1)
    real = months.astype("datetime64[M]").astype("datetime64[s]").astype(float)
    real, even = (np.concatenate([[t[0] - 1e15], t, [t[-1] + 1e15]]) for t in (real, MONTH * months))
    return real, even
