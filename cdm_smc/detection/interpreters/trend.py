"""The interpreter of `auto`. The alarm filter decides when to look, and the trend estimate what there is to say.

An alarm of the filter is announced as the likeliest kind of news, or not at all if the estimate sees none. For as long
as the filter disagrees with what was announced, the estimate is also *reviewed* at growing intervals. That is how an
alarm that was held back comes later, and how a kind that the estimate got wrong is revised.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from cdm_smc.detection.alarms.alarm import NEVER, Z_90, Alarm, Estimate, amended, rate_sign, with_change
from cdm_smc.detection.interpreters import news
from cdm_smc.detection.interpreters.base import Interpreter
from cdm_smc.detection.interpreters.news import DIRECTIONS, JUMP, KINDS, NOISE, ODDS_ALONE, STEADY, Announced
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.trend.mixture import ChangeEstimate
from cdm_smc.detection.trend.rows import PENDING
from cdm_smc.detection.trend.summary import Trend
from cdm_smc.kernel.trend import fit
from cdm_smc.model.auto import history, runs, screen
from cdm_smc.model.records import Record
from cdm_smc.model.sampler import REGIME
from cdm_smc.support.arrays import Array, prefixed, under

#: The odds that news needs in a review, while the filter has an unannounced alarm or drift.
_ODDS_WITH_FILTER = 6.0
#: The filter takes each step for one interval, so a steep drift on irregular times seems to it to speed up and slow
#: down. Beyond so much `Trend.jitter` its word does not count, and beyond so much it is also wrong about the noise.
_JITTER_MISLEADS, _JITTER_IS_NOISE = 0.05, 0.5


class TrendInterpreter(Interpreter):
    defers_estimates = True

    def __init__(self, loop: Loop, settings: Settings) -> None:
        super().__init__(loop, settings)
        self.trend, self._announced = Trend(), Announced()

    @property
    def direction(self) -> int:  # type: ignore[override]
        return self._announced.direction

    @property
    def last_alarm(self) -> int:
        return self._announced.index

    def steps_until_review(self) -> int:
        return self._announced.due - self.loop.t

    def pending(self, count: int = 1) -> Array:
        return np.array([(self.trend.snapshot, self.trend.steps)] * count, PENDING)

    def take(
        self, raised: Alarm | None, steps: Array, durations: Array | None, summaries: Array, cautious: bool
    ) -> tuple[list[Alarm], Array]:
        pending, done = np.zeros(len(steps), PENDING), 0
        pending["steps"] = np.arange(self.loop.t - len(steps), self.loop.t) + 1
        for snapshot, count in self.trend.extend(steps[:, 0], durations):
            pending["snapshot"][done : done + count] = snapshot
            done += count
        due = self.loop.t in (self.loop.stopped + 1, self._announced.due)
        return self._review(raised, cautious) if due else [], pending

    def take_one(self, raised: Alarm | None, value: float, summary: Array) -> list[Alarm]:
        trend = self.trend
        trend.append(value)
        self.last_pending = trend.snapshot, trend.steps
        due = trend.steps == self.loop.stopped + 1 or trend.steps == self._announced.due
        return self._review(raised, cautious=False) if due else []

    def take_unchanged(self, steps: Array, summaries: Array, durations: Array | None = None) -> None:
        self.trend.take(steps[:, 0], durations)

    def current(self) -> Alarm:
        announced, mixture = self._announced, self.trend.mixture()
        regime, estimate = mixture.present_regime()
        if regime == STEADY:
            steady, walks = mixture.weights[STEADY], mixture.walk != 0
            if steady @ walks > steady.sum() / 2:
                estimate = estimate._replace(change=float(np.average(mixture.walk, weights=steady * walks)))
            # The alarm for a jump saw the single values, which the estimate has put into blocks by now.
            if announced.kind == JUMP and abs(estimate.onset - announced.onset) < (mixture.steps - announced.onset) / 4:
                estimate = estimate._replace(onset=announced.onset)
        return self._alarm(KINDS[regime], float(mixture.estimate[regime]), estimate)

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the filter's particles with the regime, level, ν and γ of the trend estimate."""
        x, weights = self.loop.particles(size, rng)
        x, mean = x.copy(), self.loop.process.tracked[0]
        x[:, mean.theta], x[:, mean.rate], x[:, mean.noise] = self.trend.mixture().draw(len(x), rng)
        x[:, REGIME] = np.sign(x[:, mean.rate]) % 3
        return x, weights

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        x, _ = next(self.loop.futures(size, rng))
        for levels, values in self.trend.mixture().futures(size, rng):
            x[:, self.loop.process.tracked[0].theta] = levels
            yield x, values[:, None]

    def _review(self, raised: Alarm | None, cautious: bool) -> list[Alarm]:
        """Return the alarms for the last step, at which the filter may have `raised` one."""
        announced, past = self._announced, self.loop.past()
        stuck, agreed = runs.stuck_for(past.repeats), announced.filter_direction == announced.direction
        if raised and raised.regime in KINDS[:JUMP]:
            announced.filter_direction = DIRECTIONS[KINDS.index(raised.regime)]
        elif raised and raised.revises is not None:
            announced.filter_direction = rate_sign(raised)
        jitter = self.trend.jitter() if announced.direction else 0.0
        if stuck == 1 and not past.gap:
            alarms = self._announce_stuck(past.repeats)
        elif history.has_halted(past) and not announced.direction:
            alarms = self._announce_halted_cycle(past.sides, float(past.centre))
        elif stuck:  # Nothing happens in a series that is stuck, but a drift that was announced still has to end.
            alarms = self._announce_news(None, ODDS_ALONE) if announced.direction else []
        elif raised and self._old_noise_is_unknown(raised, past):
            alarms = self._announce_news(None, ODDS_ALONE)
        elif raised and (raised.noise or self._takes_back_noise(raised)) and jitter < _JITTER_IS_NOISE:
            alarms = self._announce_noise(raised, math.exp(history.log_sigma(past)[0]))
        elif (cautious and announced.index >= 0) or jitter > _JITTER_MISLEADS:
            alarms = self._announce_news(raised, ODDS_ALONE)
        elif raised:
            trusted = agreed and raised.revises is None
            alarms = self._announce_news(raised, min(self.settings.threshold / 99, 1.0), trusted)
            if not alarms and raised.regime == "jump":  # The filter may have dated it too late.
                alarms = self._announce_news(amended(raised, onset_interval=(0, raised.index)), ODDS_ALONE)
        else:
            with_filter = announced.held_index >= 0 or announced.filter_direction
            alarms = self._announce_news(None, _ODDS_WITH_FILTER if with_filter else ODDS_ALONE)
        if raised:
            announced.held_index = -1 if alarms or stuck else raised.index
            announced.held_onset = raised.onset
        self._schedule_review()
        return alarms

    def _schedule_review(self) -> None:
        """Set the next review, a quarter of the change's age from now. An alarm that is held back gets one sooner."""
        announced, steps = self._announced, self.trend.steps
        held_for, held_age = steps - announced.held_index, steps - announced.held_onset
        if held_for > 4 * (announced.held_index - announced.held_onset + news.ONSET_MARGIN):
            announced.held_index = -1
        holding = announced.held_index >= 0
        wait = min(held_age // 8, held_for // 2 + held_age // 32) if holding else (steps - announced.onset) // 4
        announced.due = steps + max(wait, 1) if holding or announced.direction != announced.filter_direction else NEVER

    def _announce_news(self, raised: Alarm | None, odds_needed: float, trusted: bool = False) -> list[Alarm]:
        announced = self._announced
        if not (found := news.likeliest_news(self.trend.mixture(), announced, raised, odds_needed, trusted)):
            return []
        kind, probability, estimate, revises = found
        filter_says, (early, late) = raised and raised.regime, estimate.onset_interval
        if raised and filter_says == KINDS[kind] == "jump" and early <= raised.onset <= late:
            # The filter has seen the single values, where the estimate has only their blocks.
            estimate = estimate._replace(onset=raised.onset)
        if kind != JUMP:
            direction = DIRECTIONS[kind]
        elif filter_says == "steady" and estimate.change * announced.direction < 0:
            direction = 0  # A jump against the drift ends it, as when a buffer fills and is flushed.
        else:
            direction = announced.earlier_direction if revises else announced.direction
        if direction and not estimate.rate:  # The jump shows that the drift is over. A review is to announce that.
            announced.filter_direction = 0
        return self._announce(self._alarm(KINDS[kind], probability, estimate), kind, direction, revises)

    def _old_noise_is_unknown(self, raised: Alarm, past: Record) -> bool:
        """Return whether a change of the noise may only correct the filter's guess from the first few values.

        The filter takes the old noise as known. But an sd with k degrees of freedom is too small by a factor f with
        a chance of about f^-k. The values that start the filter do not count, and the others count half, as the
        differences of neighbours overlap.
        """
        if not raised.noise or raised.revises == self._announced.index:
            return False
        freedom = max((raised.onset - screen.MIN_VALUES) / 2, 1.0)
        log_factor = abs(math.log(raised.noise) - history.log_sigma(past)[0])
        return bool(freedom * log_factor < math.log1p(self.settings.threshold))

    def _takes_back_noise(self, raised: Alarm) -> bool:
        return self._announced.kind == NOISE and raised.revises == self._announced.index and raised.regime == "steady"

    def _announce_noise(self, raised: Alarm, old_noise: float) -> list[Alarm]:
        """Announce a change of the noise as the filter has it, with the estimate's level. The estimate knows none."""
        announced = self._announced
        level, _, rate, sd = self.trend.mixture().estimate[fit.MEAN :].tolist()
        revises = raised.revises is not None and raised.onset <= announced.index
        direction = announced.earlier_direction if revises and not announced.filter_direction else announced.direction
        if not direction:
            rate = sd = 0.0
        estimate = ChangeEstimate(
            raised.onset, raised.onset_interval, level, 0.0, rate, sd, (rate - Z_90 * sd, rate + Z_90 * sd)
        )
        alarm = self._alarm(raised.regime, raised.probability, estimate)
        alarm = amended(alarm, noise=raised.noise, factor=raised.noise and raised.noise / old_noise)
        return self._announce(alarm, NOISE if raised.noise else STEADY, direction, revises)

    def _announce_stuck(self, repeats: Record) -> list[Alarm]:
        """Announce that the noise has vanished. No more will be learnt, so a jump to that value is announced first."""
        announced, now = self._announced, self.trend.steps - 1
        onset = max(now + 1 - int(repeats.span), 0)
        announced.filter_direction, announced.held_index, announced.held_onset = 0, now, onset
        jump = self._announce_news(None, ODDS_ALONE)
        estimate = ChangeEstimate(onset, (onset, onset), float(repeats.value), 0.0, 0.0, 0.0, (0.0, 0.0))
        alarm = amended(self._alarm("quieter", 1.0, estimate), factor=0.0, noise=0.0)
        return jump + self._announce(alarm, NOISE, announced.direction, revises=False)

    def _announce_halted_cycle(self, sides: Record, mean: float) -> list[Alarm]:
        """Announce that a series which swung about its `mean` stays on one side, from when it should have crossed."""
        now, side = self.trend.steps - 1, int(sides.side)
        level, start = float(sides.lowest + sides.highest) / 2, max(now + 1 - int(sides.run), 0)
        onset = start + round(float(sides.length[side]))
        estimate = ChangeEstimate(
            onset, (start, min(2 * onset - start, now)), level, level - mean, 0.0, 0.0, (0.0, 0.0)
        )
        probability = 1 - 1 / (float(sides.count[side]) + 2)  # The rule of succession: no earlier run lasted so long.
        return self._announce(self._alarm("jump", probability, estimate), JUMP, direction=0, revises=False)

    def _announce(self, alarm: Alarm, kind: int, direction: int, revises: bool) -> list[Alarm]:
        announced = self._announced
        alarm = amended(alarm, revises=announced.index if revises else None)
        if not revises:
            announced.earlier_direction = announced.direction
        announced.index, announced.onset, announced.kind = alarm.index, alarm.onset, kind
        announced.direction, announced.held_index = direction, -1
        self.trend.note_alarm()
        return [alarm]

    def _alarm(self, regime: str, probability: float, estimate: ChangeEstimate) -> Alarm:
        """Return an alarm at the last step."""
        onset, interval, level, change, rate, sd, rate_interval = estimate
        rates = {"mean": Estimate(rate, sd), "log_sigma": Estimate(0.0, 0.0)}
        now = self.trend.steps - 1
        alarm = Alarm(now, onset, interval, regime, probability, "mean", rate, sd, rate_interval, rates)
        return with_change(alarm, level, level - change)

    def state(self) -> dict[str, Array]:
        return stored_state(self._announced, self.trend)

    def restore(self, stored: Mapping[str, Array]) -> None:
        self._announced = Announced(**{name: int(value) for name, value in under("announcer/told/", stored).items()})
        self.trend.restore(under("announcer/trend/", stored))
        if self.trend.steps != self.loop.t:
            raise ValueError("its trend is inconsistent")


def stored_state(announced: Announced, trend: Trend) -> dict[str, Array]:
    """Return the state of a `TrendInterpreter` under the names that checkpoints store."""
    fields = {name: np.array(value) for name, value in asdict(announced).items()}
    return prefixed("announcer/told/", fields) | prefixed("announcer/trend/", trend.state())
