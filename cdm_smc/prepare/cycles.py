"""The stage that takes cycles out of each column."""

import copy
from collections.abc import Iterator, Mapping

import numpy as np

from cdm_smc.prepare.cycle import LONG, SHORT, Cycle
from cdm_smc.prepare.period import AUTO, DAY, WEEK
from cdm_smc.prepare.repeats import Repeats
from cdm_smc.prepare.stage import DeferralLimit, Note, Restart, Stage, Steps
from cdm_smc.support.arrays import Array, run_ends, under

_FIRST_DAY = 128


class Cycles(Stage):
    """A given cycle; or a daily or weekly one and then a yearly one, once the values have shown them."""

    def __init__(self, period: int | str, columns: int, keep_flat: bool = False) -> None:
        """With `keep_flat`, values that repeat stay equal when the cycle is taken out."""
        self._period, self.count = period, 0
        #: By column. The copies run ahead, for rows that are `freed` before they are pushed.
        self._repeats, self._ahead = [Repeats() for _ in range(columns * keep_flat)], list[Repeats]()
        #: The clock at the last step, and its usual move.
        self.clock = self.pace = 0.0
        self._cycles = [
            [Cycle(one) for one in ((SHORT, LONG) if period == AUTO else (period,))] for _ in range(columns)
        ]

    def push(self, steps: Steps) -> Iterator[Steps]:
        counted = self.count + np.arange(len(steps.rows), dtype=float)
        clock = counted if isinstance(self._period, int) else steps.times + steps.utc_offset[steps.rows]
        self.count, self._ahead = self.count + len(clock), []
        known = np.flatnonzero(~np.isnan(clock))  # A stream's first times may be unreadable.
        if not len(known):
            yield steps
            return
        self.clock, self.pace = clock[-1], clock[-1] - (clock[-2] if len(clock) > 1 else self.clock)
        values, restarts, earlier = steps.values.copy(), [], steps.offset.copy()
        rows = steps.rows[last := run_ends(steps.rows)]
        for column, cycles in enumerate(self._cycles):
            offset, factor = np.zeros(len(clock)), np.ones(len(clock))
            for cycle in cycles:
                done = 0
                for own in cycle.take(clock[known], values[known, column]):
                    part, done = known[done : done + len(own.offset)], done + len(own.offset)
                    if len(cycle.shape) or self._period != AUTO:
                        values[part, column] = (values[part, column] - own.offset) / own.factor
                        offset[part] += factor[part] * np.nan_to_num(own.offset)
                        factor[part] *= own.factor
                    if own.past is not None:
                        restarts.append(Restart(column, int(part[0]), own.past, own.usual))
                        steps.notes.extend(self._told(cycle, int(steps.rows[part[0]])))
            if self._repeats:
                own_values = values[:, column].copy()
                values[:, column] = self._repeats[column].hold(steps.values[:, column], own_values)
                offset += factor * np.nan_to_num(own_values - values[:, column])
            steps.offset[rows, column] = earlier[rows, column] + offset[last]
            steps.factor[rows, column] = factor[last]
        yield steps._replace(values=values, restarts=sorted(restarts, key=lambda restart: restart.position))

    @property
    def first_day(self) -> int:
        """The steps within which a swing may well be that of a daily cycle, which cannot be known yet."""
        width = self._cycles[0][0].width
        return min(round(DAY / width), _FIRST_DAY) if self._period == AUTO and width > 0 else 0

    def ahead(self, column: int, steps: Array) -> tuple[Array, Array]:
        """The offset and the factor of the values so many steps from now."""
        offset, factor = np.zeros(len(steps)), np.ones(len(steps))
        for cycle in self._cycles[column]:
            own = cycle.at(self.clock + self.pace * steps)
            offset, factor = offset + factor * np.nan_to_num(own.offset), factor * own.factor
        return offset, factor

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        found = [cycle.deferral_limit(clock) for cycles in self._cycles for cycle in cycles]
        if len(all_found := [one for one in found if one]) < len(found):
            return None
        steps, until, adjusts, *_ = zip(*all_found, strict=True)
        return DeferralLimit(min(steps), min(until), any(adjusts))

    def deseasonalised(self, clock: Array, values: Array) -> Array:
        """Rows less the cycles as they are now."""
        given, values = values, values.copy()
        self._ahead = self._ahead or copy.deepcopy(self._repeats)
        for column, cycles in enumerate(self._cycles):
            for own in (cycle.at(clock) for cycle in cycles if len(cycle.shape)):
                values[:, column] = (values[:, column] - own.offset) / own.factor
            if self._ahead:
                values[:, column] = self._ahead[column].hold(given[:, column], values[:, column])
        return values

    def last_value(self, column: int, freed: float) -> float:
        """The last value of a column, which was `freed` of the cycles to this."""
        return self._repeats[column].value if self._repeats and self._repeats[column].adjusted == freed else freed

    def hindsight(self, column: int, clock: Array, values: Array, freed: Array) -> Array:
        """The values that were `freed` of the cycles online, and the earlier ones by the first shapes."""
        found = [cycle for cycle in self._cycles[column] if len(cycle.first)]
        early = clock <= max((cycle.found for cycle in found), default=-np.inf)
        values, freed = values[early], freed.copy()
        for cycle in found:
            offset, factor, *_ = cycle.at(clock[early], hindsight=True)
            values = (values - offset) / factor
        freed[early] = values
        return freed

    def adopt(self, past: Array, count: int) -> None:
        """Go on after `count` steps, of which `past` has the last, with their clock in the first column."""
        self.count = count
        for column, (cycle,) in enumerate(self._cycles):
            list(cycle.take(past[:, 0], past[:, 1 + column]))

    def state(self) -> dict[str, Array]:
        repeats = {
            f"{column}.repeats/{name}": value
            for column, one in enumerate(self._repeats)
            for name, value in one.state().items()
        }
        return (
            super().state()
            | repeats
            | {
                f"{column}.{number}/{name}": value
                for column, cycles in enumerate(self._cycles)
                for number, cycle in enumerate(cycles)
                for name, value in cycle.state().items()
            }
        )

    def restore(self, stored: Mapping[str, Array]) -> None:
        self.count, self.clock, self.pace = (
            int(stored.get("count", 0)),
            float(stored.get("clock", 0)),
            float(stored.get("pace", 0)),
        )
        for column, repeats in enumerate(self._repeats):
            repeats.restore(under(f"{column}.repeats/", stored))
        for column, cycles in enumerate(self._cycles):
            for number, cycle in enumerate(cycles):
                cycle.restore(under(f"{column}.{number}/", stored))

    def _told(self, cycle: Cycle, row: int) -> list[Note]:
        name = "daily" if cycle.length < 2 * DAY else "weekly" if cycle.length < 2 * WEEK else "yearly"
        text = f"is the first from which a {name} cycle is taken out. --period none leaves it in."
        return [Note(f"{name} cycle", row, text)] * (self._period == AUTO and cycle.length > 0)
