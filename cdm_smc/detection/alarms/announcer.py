"""What the alarms of `auto` say. The alarm filter decides when to look, and the trend estimate what there is to tell.

Each component of the estimate either agrees with what the user has been told, or is news of some kind. An alarm of the
filter is told as the likeliest kind of news, or not at all if the estimate sees none. For as long as the filter
disagrees with what was told, the estimate is also *reviewed* at growing intervals. That is how an alarm that was held
back is told later, and how a kind that the estimate got wrong is revised.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, Estimate, amended, heading
from cdm_smc.detection.alarms.relevance import NEVER
from cdm_smc.detection.alarms.sizes import with_change
from cdm_smc.detection.trend.mixture import Mixture, Story
from cdm_smc.detection.trend.summary import Trend
from cdm_smc.kernel.trend import fit
from cdm_smc.model.auto import history, runs
from cdm_smc.model.records import Record
from cdm_smc.support.arrays import Array, under

#: The kinds of news. The first three are regimes, and a direction modulo 3 is their index.
KINDS = "steady", "rising", "falling", "jump"
_NO_NEWS, _JUMP, _NOISE = -1, 3, 4
_DIRECTIONS = 0, 1, -1
#: An onset may lie so many steps before where it was put, and as many again as it was old.
_MARGIN = 8
#: The filter expects changes more often than the estimate does. So for an alarm that is trusted, the prior odds of the
#: news it points to are multiplied by this, and by so much more for each step of the series.
_TRUST, _TRUST_A_STEP = 45.0, 0.3
#: Nor does it expect steep slopes to be rare. Their odds are multiplied by this power of their steepness.
_STEEPNESS = 1.3
#: The filter doubts wild values, so it seldom sees a jump. If it does, the odds of one are multiplied by this.
_JUMP_SEEN = 5.0
#: The odds that news needs in a review: while the filter has an alarm or a drift that was not told, and otherwise.
_ODDS_HELD, _ODDS_ALONE = 6.0, 19.0


@dataclass
class _Told:
    """The state of an `Announcer`. Positions count the filter's steps."""

    #: The direction of the drift that the user believes in, or 0; and the same before the last alarm's change.
    direction: int = 0
    earlier_direction: int = 0
    #: The last alarm that was told.
    index: int = -1
    onset: int = 0
    kind: int = 0
    #: The direction by the filter's own alarms. If its last one was held back: its step, and its onset.
    filter_direction: int = 0
    held_index: int = -1
    held_onset: int = 0
    #: The number of steps at the next review.
    due: int = NEVER


class Announcer:
    """Keeps a series' trend, and turns the alarms of its filter into those for the user."""

    def __init__(self) -> None:
        self.trend, self.told = Trend(), _Told()

    @classmethod
    def adopting(cls, values: Array, steps: int, direction: int, index: int, kind: int) -> "Announcer":
        """One that goes on after `steps`, which ended in these `values`. The last alarm was of a `kind` at `index`."""
        announcer = cls()
        announcer.trend = Trend(steps - len(values))
        announcer.trend.take(values)
        earlier = direction * (kind >= _JUMP)
        announcer.told = _Told(direction, earlier, index, max(index, 0), min(max(kind, 0), _NOISE), direction)
        return announcer

    def current(self) -> Alarm:
        """The likeliest regime at the last step and its course, in the form of an alarm."""
        told, mixture = self.told, self.trend.mixture()
        regime = int(mixture.estimate[: fit.JUMP].argmax())
        story = mixture.story(mixture.weights * (np.arange(3)[:, None] == regime), jumps=False)
        if not regime and mixture.weights[0] @ (mixture.walk != 0) > mixture.weights[0].sum() / 2:
            story = story._replace(
                change=float(np.average(mixture.walk, weights=mixture.weights[0] * (mixture.walk != 0)))
            )
        if not regime and told.kind == _JUMP and abs(story.onset - told.onset) < (mixture.steps - told.onset) / 4:
            story = story._replace(onset=told.onset)  # The alarm saw the single values, which are in blocks by now.
        return _alarm(mixture.steps - 1, KINDS[regime], float(mixture.estimate[regime]), story)

    def judge(self, raised: Alarm | None, past: Record, threshold: float, wary: bool) -> list[Alarm]:
        """The alarms for the last step, given the filter's and what it has learnt. Without one, this may be a review.

        If it is `wary`, the estimate alone has to be sure of any alarm after the first.
        """
        told, stuck = self.told, runs.stuck_for(past.repeats)
        agreed = told.filter_direction == told.direction
        if raised and raised.regime in KINDS[:_JUMP]:
            told.filter_direction = _DIRECTIONS[KINDS.index(raised.regime)]
        elif raised and raised.revises is not None:
            told.filter_direction = heading(raised)
        if stuck == 1 and not past.gap:
            alarms = self._of_stuck(past.repeats)
        elif history.has_halted(past) and not told.direction:
            alarms = self._of_duty_cycle(past.sides, float(past.centre))
        elif stuck:  # Nothing happens in a series that is stuck, but a drift that was announced still has to end.
            alarms = self._of_level(None, _ODDS_ALONE) if told.direction else []
        elif raised and (raised.noise or self._takes_back_noise(raised)):
            alarms = self._of_noise(raised, math.exp(history.log_sigma(past)[0]))
        elif wary and told.index >= 0:
            alarms = self._of_level(raised, _ODDS_ALONE)
        elif raised:
            alarms = self._of_level(raised, min(threshold / 99, 1.0), trusted=agreed and raised.revises is None)
            if not alarms and raised.regime == KINDS[_JUMP]:  # The filter may have dated it too late.
                alarms = self._of_level(amended(raised, onset_interval=(0, raised.index)), _ODDS_ALONE)
        else:
            backed = told.held_index >= 0 or told.filter_direction
            alarms = self._of_level(None, _ODDS_HELD if backed else _ODDS_ALONE)
        if raised:
            told.held_index, told.held_onset = -1 if alarms or stuck else raised.index, raised.onset
        self._plan()
        return alarms

    def _takes_back_noise(self, raised: Alarm) -> bool:
        return self.told.kind == _NOISE and raised.revises == self.told.index and raised.regime == KINDS[0]

    def _of_stuck(self, repeats: Record) -> list[Alarm]:
        """The noise has fallen to nothing. No more will be learnt, so a jump to that value has to be told now."""
        told, now, value = self.told, self.trend.steps - 1, float(repeats.value)
        onset = max(now + 1 - int(repeats.span), 0)
        told.filter_direction, told.held_index, told.held_onset = 0, now, onset
        before = self._of_level(None, _ODDS_ALONE)
        alarm = _alarm(now, "quieter", 1.0, Story(onset, (onset, onset), value, 0.0, 0.0, 0.0, (0.0, 0.0)))
        return before + self._tell(amended(alarm, factor=0.0, noise=0.0), _NOISE, told.direction, False)

    def _of_duty_cycle(self, sides: Record, mean: float) -> list[Alarm]:
        """A series that swung about this `mean` rests on one side of it, since when it should have crossed."""
        now, side, level = self.trend.steps - 1, int(sides.side), float(sides.lowest + sides.highest) / 2
        start = max(now + 1 - int(sides.run), 0)
        onset = start + round(float(sides.length[side]))
        story = Story(onset, (start, min(2 * onset - start, now)), level, level - mean, 0.0, 0.0, (0.0, 0.0))
        # By the rule of succession, since none of the runs before has lasted so long.
        return self._tell(_alarm(now, "jump", 1 - 1 / (float(sides.count[side]) + 2), story), _JUMP, 0, False)

    def _plan(self) -> None:
        """Set the next review, a quarter of the change's age from now. An alarm that is held back gets them sooner."""
        told, steps = self.told, self.trend.steps
        if steps - told.held_index > 4 * (told.held_index - told.held_onset + _MARGIN):
            told.held_index = -1
        wait = (steps - told.onset) // 4
        if told.held_index >= 0:
            wait = min((steps - told.held_onset) // 8, (steps - told.held_index) // 2 + (steps - told.held_onset) // 32)
        undecided = told.direction != told.filter_direction or told.held_index >= 0
        told.due = steps + max(wait, 1) if undecided else NEVER

    def _of_level(self, raised: Alarm | None, needed: float, *, trusted: bool = False) -> list[Alarm]:
        """Tell the likeliest kind of news, if the odds of news are above those `needed`.

        An alarm of the filter is `trusted` if it is of a new change, and the filter had agreed with what was told.
        """
        told, mixture = self.told, self.trend.mixture()
        since, weights = NEVER, mixture.weights
        if raised or told.held_index >= 0:
            onset, index = (raised.onset_interval[0], raised.index) if raised else (told.held_onset, told.held_index)
            since = max(2 * onset - index - _MARGIN, told.index)
            weights = weights * mixture.steepness**_STEEPNESS
        kinds, revising = self._sorted(mixture, since)
        ending = raised is not None and raised.regime == KINDS[0]
        if ending or not trusted:  # A drift is not announced against the filter's word.
            kinds[(kinds > 0) & (kinds < _JUMP) & (kinds != told.filter_direction % 3)] = _NO_NEWS
        if raised and raised.regime == KINDS[_JUMP]:
            weights = np.where(kinds == _JUMP, _JUMP_SEEN, 1.0) * weights
        if trusted:
            expected = (
                kinds == 0
                if ending
                else (kinds > 0) & (np.where(kinds == _JUMP, mixture.onset, mixture.regime_onset) >= since)
            )
            # It counts only as far as the estimate sees no news by itself, so that it does not displace older news.
            unseen = mixture.weights[kinds == _NO_NEWS].sum()
            weights = weights * (1 + expected * unseen * (_TRUST + _TRUST_A_STEP * mixture.steps))
        no_news, *by_kind = np.bincount(kinds.ravel() - _NO_NEWS, weights.ravel(), len(KINDS) + 1).tolist()
        masses = np.array(by_kind)
        if not masses.sum() > needed * max(no_news, 1e-12):
            return []
        kind = int(masses.argmax())
        own = weights * (kinds == kind)
        revises = bool((own * revising).sum() > own.sum() / 2)
        story = mixture.story(own, kind == _JUMP, weights * (kinds != _NO_NEWS), (kinds == _JUMP).any(axis=0))
        if (
            raised
            and raised.regime == KINDS[kind] == KINDS[_JUMP]
            and story.onset_interval[0] <= raised.onset <= story.onset_interval[1]
        ):
            story = story._replace(
                onset=raised.onset
            )  # The filter has seen the single values, where these are in blocks.
        if kind != _JUMP:
            direction = _DIRECTIONS[kind]
        elif ending and story.change * told.direction < 0:  # What fills and is flushed again is no drift.
            direction = 0
        else:
            direction = told.earlier_direction if revises else told.direction
        if direction and not story.rate:  # The jump shows that the drift is over, so a review is to tell its end.
            told.filter_direction = 0
        # The filter also sees an end where a drift slows or turns, so its word does not add to an end's probability.
        probability = float(masses[kind] / (masses.sum() + no_news) if kind else mixture.estimate[fit.STEADY])
        return self._tell(_alarm(mixture.steps - 1, KINDS[kind], probability, story), kind, direction, revises)

    def _sorted(self, mixture: Mixture, since: int) -> tuple[Array, Array]:
        """By [regime, component]: its kind of news, and whether that would revise the last alarm.

        Another regime than was told is always news. A jump or a new slope is news if it came after the step `since`.
        """
        told, regimes = self.told, np.arange(3)[:, None]
        same, fresh_jump = regimes == told.direction % 3, mixture.jumped & (mixture.onset > since + 0.5)
        kinds = np.where(~same | ((mixture.regime_onset > since + 0.5) & (regimes > 0)), regimes, _NO_NEWS)
        kinds[fresh_jump & ((kinds == _NO_NEWS) | (np.abs(mixture.jump) > np.abs(mixture.drift)))] = _JUMP
        earlier = np.where(kinds == _JUMP, mixture.onset, mixture.regime_onset) <= told.index + 0.5
        near = mixture.onset > told.onset - (told.index - told.onset) - _MARGIN
        if told.direction not in (0, told.earlier_direction) or (told.kind == _NOISE and since < NEVER):
            # The last alarm's change may turn out to have been a jump.
            was_jump = (
                mixture.jumped & near & (mixture.onset <= told.index + 0.5) & (regimes == told.earlier_direction % 3)
            )
            kinds[was_jump], earlier = _JUMP, earlier | was_jump
        confirmed = mixture.jumped & near & (told.kind == _JUMP)
        return kinds, earlier & ~confirmed & (kinds != told.kind) & (near | (told.kind in (1, 2)))

    def _of_noise(self, raised: Alarm, before: float) -> list[Alarm]:
        """The estimate knows no change of the noise. So that stays as the filter has it, with the estimate's level."""
        told, (level, _, rate, sd) = self.told, self.trend.mixture().estimate[fit.MEAN :].tolist()
        revises = raised.revises is not None and raised.onset <= told.index
        direction = told.earlier_direction if revises and not told.filter_direction else told.direction
        rate, sd = (rate, sd) if direction else (0.0, 0.0)
        story = Story(raised.onset, raised.onset_interval, level, 0.0, rate, sd, (rate - 1.645 * sd, rate + 1.645 * sd))
        alarm = amended(
            _alarm(raised.index, raised.regime, raised.probability, story),
            noise=raised.noise,
            factor=raised.noise and raised.noise / before,
        )
        return self._tell(alarm, _NOISE if raised.noise else 0, direction, revises)

    def _tell(self, alarm: Alarm, kind: int, direction: int, revises: bool) -> list[Alarm]:
        told = self.told
        alarm = amended(alarm, revises=told.index if revises else None)
        told.earlier_direction = told.earlier_direction if revises else told.direction
        told.direction, told.index, told.onset, told.kind, told.held_index = (
            direction,
            alarm.index,
            alarm.onset,
            kind,
            -1,
        )
        self.trend.note_alarm()
        return [alarm]

    def state(self) -> dict[str, Array]:
        told = {f"told/{name}": np.array(value) for name, value in asdict(self.told).items()}
        return told | {f"trend/{name}": value for name, value in self.trend.state().items()}

    def restore(self, stored: Mapping[str, Array]) -> None:
        self.told = _Told(**{name: int(value) for name, value in under("told/", stored).items()})
        self.trend.restore(under("trend/", stored))


def _alarm(index: int, regime: str, probability: float, story: Story) -> Alarm:
    onset, interval, level, change, rate, sd, rate_interval = story
    alarm = Alarm(
        index,
        onset,
        interval,
        regime,
        probability,
        "mean",
        rate,
        sd,
        rate_interval,
        {"mean": Estimate(rate, sd), "log_sigma": Estimate(0.0, 0.0)},
    )
    return with_change(alarm, level, level - change)
