"""Comparing the trend estimate with what the user has been told.

Each component of the estimate either agrees with the last alarm, or is *news* of some kind: a jump, or a regime that
the user does not know of. The alarm filter's opinion changes the components' weights, and the likeliest kind wins.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdm_smc.detection.alarms.alarm import NEVER, Alarm
from cdm_smc.detection.trend.mixture import ChangeEstimate, Mixture
from cdm_smc.kernel.trend import fit
from cdm_smc.support.arrays import Array

#: The kinds of news. The first three are regimes, and a direction modulo 3 is their index.
KINDS = "steady", "rising", "falling", "jump"
NO_NEWS, STEADY, RISING, FALLING, JUMP, NOISE = range(-1, 5)
DIRECTIONS = 0, 1, -1
#: An onset may lie this many steps before where it was put, and as many again as it was old.
ONSET_MARGIN = 8
#: The filter expects changes more often than the estimate does. So for an alarm that is trusted, the prior odds of the
#: news that it points to are multiplied by this, and by so much more for each step of the series.
_TRUST, _TRUST_PER_STEP = 45.0, 0.3
#: Nor does it expect steep slopes to be rare. Their odds are multiplied by this power of their steepness.
_STEEPNESS = 1.3
#: The filter discounts outliers, so it seldom sees a jump. If it does, the odds of one are multiplied by this.
_JUMP_SEEN = 5.0
#: The odds that news needs when the filter's word does not count.
ODDS_ALONE = 19.0
#: The filter half knows how far correlated noise swings once the series is so many correlation times long.
_TIMES_TO_LEARN = 50.0
#: By about so many steps, the filter's own margin covers the noise that is slower still.
_STEPS_TO_LEARN = 300.0


@dataclass
class Announced:
    """What the user has been told, and where the filter disagrees with it. Checkpoints store these names."""

    #: The direction of the announced drift, or 0; and the same before the last alarm's change.
    direction: int = 0
    earlier_direction: int = 0
    #: The step, the onset and the kind of the last alarm.
    index: int = -1
    onset: int = 0
    kind: int = 0
    #: The direction by the filter's own alarms. If its last one was held back: its step, and its onset.
    filter_direction: int = 0
    held_index: int = -1
    held_onset: int = 0
    #: The number of steps at the next review.
    due: int = NEVER


class News(NamedTuple):
    kind: int
    probability: float
    change: ChangeEstimate
    #: Whether it gives the last alarm's change another kind.
    revises: bool


def likeliest_news(
    mixture: Mixture, announced: Announced, raised: Alarm | None, odds_needed: float, trusted: bool
) -> News | None:
    """Return the likeliest kind of news, if the odds of any news are above `odds_needed`.

    The alarm that the filter has `raised` is `trusted` if it is of a new change, and the filter had agreed with what
    was announced. As far as the series is too young for the filter to know its noise, that trust is withdrawn, and a
    new regime needs `ODDS_ALONE`.
    """
    since, weights = NEVER, mixture.weights
    if raised or announced.held_index >= 0:
        onset = raised.onset_interval[0] if raised else announced.held_onset
        index = raised.index if raised else announced.held_index
        since = max(2 * onset - index - ONSET_MARGIN, announced.index)
        weights = weights * mixture.steepness**_STEEPNESS
    kinds, revising = _classify(mixture, announced, since)
    filter_says, youth = raised and raised.regime, _youth(mixture, kinds)
    if filter_says == "steady" or not trusted:  # A drift is not announced against the filter's word.
        kinds[(kinds > STEADY) & (kinds < JUMP) & (kinds != announced.filter_direction % 3)] = NO_NEWS
    if filter_says == "jump":
        weights = np.where(kinds == JUMP, _JUMP_SEEN, 1.0) * weights
    if trusted:
        fresh = (kinds > STEADY) & (_onsets(mixture, kinds) >= since)
        expected = kinds == STEADY if filter_says == "steady" else fresh
        # Trust counts only as far as the estimate sees no news by itself, so that it does not displace older news.
        unseen = mixture.weights[kinds == NO_NEWS].sum()
        trust = (_TRUST + _TRUST_PER_STEP * mixture.steps) ** (1 - youth)
        weights = weights * (1 + expected * unseen * trust)
    masses = np.bincount(kinds.ravel() - NO_NEWS, weights.ravel(), len(KINDS) + 1)
    no_news, masses = masses[0], masses[1:]
    kind = int(masses.argmax())
    if kind != JUMP:
        odds_needed *= (ODDS_ALONE / max(odds_needed, 1.0)) ** youth
    if not masses.sum() > odds_needed * max(no_news, 1e-12):
        return None
    chosen = weights * (kinds == kind)
    change = mixture.describe_change(chosen, kind == JUMP, weights * (kinds != NO_NEWS), (kinds == JUMP).any(axis=0))
    # The filter also sees an end where a drift slows or turns, so its word does not add to an end's probability.
    probability = mixture.estimate[fit.STEADY] if kind == STEADY else masses[kind] / (masses.sum() + no_news)
    return News(kind, float(probability), change, bool((chosen * revising).sum() > chosen.sum() / 2))


def _youth(mixture: Mixture, kinds: Array) -> float:
    """Return how far the series is too short to have shown the swings of its noise, from 0 to 1. White noise has 0.

    The noise is judged as if the news were true. Otherwise a real change would itself count as correlated noise.
    """
    time = mixture.correlation_time((mixture.weights * (kinds != NO_NEWS)).sum(axis=0))
    needed = _TIMES_TO_LEARN * (time - 1)
    return needed**2 / (needed**2 + mixture.steps**2) / (1 + (mixture.steps / _STEPS_TO_LEARN) ** 4)


def _onsets(mixture: Mixture, kinds: Array) -> Array:
    return np.where(kinds == JUMP, mixture.onset, mixture.regime_onset)


def _classify(mixture: Mixture, announced: Announced, since: int) -> tuple[Array, Array]:
    """Return the kind of news of each [regime, component], and whether it would revise the last alarm.

    Another regime than was announced is always news. A jump or a new slope is news if it came after the step `since`.
    """
    regimes = np.arange(3)[:, None]
    new_slope = (mixture.regime_onset > since + 0.5) & (regimes > STEADY)
    kinds = np.where((regimes != announced.direction % 3) | new_slope, regimes, NO_NEWS)
    new_jump = mixture.jumped & (mixture.onset > since + 0.5)
    kinds[new_jump & ((kinds == NO_NEWS) | (np.abs(mixture.jump) > np.abs(mixture.drift)))] = JUMP
    before_last_alarm = _onsets(mixture, kinds) <= announced.index + 0.5
    near_its_onset = mixture.onset > announced.onset - (announced.index - announced.onset) - ONSET_MARGIN
    began_drift = announced.direction not in (0, announced.earlier_direction)
    if began_drift or (announced.kind == NOISE and since < NEVER):  # That change may turn out to have been a jump.
        was_jump = mixture.jumped & near_its_onset & (mixture.onset <= announced.index + 0.5)
        was_jump = was_jump & (regimes == announced.earlier_direction % 3)
        kinds[was_jump] = JUMP
        before_last_alarm |= was_jump
    confirms_jump = mixture.jumped & near_its_onset & (announced.kind == JUMP)
    same_change = before_last_alarm & ~confirms_jump & (near_its_onset | (announced.kind in (RISING, FALLING)))
    return kinds, same_change & (kinds != announced.kind)
