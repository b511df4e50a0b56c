"""The futures of a series, given the paths of earlier units.

`matching.py` says how much time is left. Each example is matched against the others too, at several ages. Its errors
there tell how far such a match is to be shifted and widened, and how much a unit's history counts.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from cdm_smc.analysis.outlook.answer import Clock
from cdm_smc.analysis.outlook.examples import SHARES_LEFT, Example
from cdm_smc.analysis.outlook.futures import Futures
from cdm_smc.analysis.outlook.matching import HISTORY_WEIGHTS, match
from cdm_smc.analysis.outlook.readings import TOO_FEW_FOR_NOISE, Readings
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import counted

#: Of more examples than this, so many are used, spread evenly from the shortest life to the longest.
_MOST_EXAMPLES = 24
#: Fewer examples than this cannot show how units differ. The sd of the logarithm of the time left is then at least so
#: much, over their number.
_ENOUGH_EXAMPLES, _SD_OF_ONE = 5, 0.45
#: The shares of its life at which each example is tried. Matches err otherwise when young than when old, so each half
#: of life has its own corrections. One example's trials err alike, so each counts for less than a whole one.
_EARLY_TRIALS, _LATE_TRIALS, _TRIAL_WEIGHT = (0.2, 0.4), (0.6, 0.7, 0.8, 0.9), 0.8
#: The corrections that are weighed, with these rows: which of `HISTORY_WEIGHTS`, a factor for the sd of a match, an sd
#: that is added, and a shift in units of the resulting sd.
_CORRECTIONS = np.reshape(
    np.meshgrid(
        range(len(HISTORY_WEIGHTS)),
        (0.35, 0.5, 0.7, 1, 1.4, 2),
        (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7),
        np.linspace(-1.5, 1.5, 11),
    ),
    (4, -1),
)
#: The degrees of freedom of the errors' Student's t law.
_FREEDOM = 6
_T_VARIANCE = _FREEDOM / (_FREEDOM - 2)
#: The series' own course counts with this share of its precision, as it has seen the same values.
_OWN_WEIGHT = 0.5
#: A series is unlike the examples if its life would lie so many sd from theirs, or if it fits their curves so much
#: worse than they fit each other.
_UNLIKE_LIFE, _UNLIKE_SHAPE = 3.5, 3.0


class Teacher:
    """Earlier units, which all reached their limits from the same side."""

    def __init__(self, examples: Sequence[Example], pace: float, in_seconds: bool | None) -> None:
        """`pace` is the time between their rows. `in_seconds` is None if their times only count the rows."""
        by_life = sorted(examples, key=lambda example: example.life)
        used = [by_life[i] for i in np.unique(np.linspace(0, len(by_life) - 1, _MOST_EXAMPLES).round().astype(int))]
        self.sign, self._pace, self._in_seconds = used[0].sign, pace, in_seconds
        self._curves, self._lives = np.array([one.gaps for one in used]), np.array([one.life for one in used])
        self._noise = float(np.median([np.median(one.readings.noise) for one in used]))
        self._early, early_misfit = self._calibrate(used, _EARLY_TRIALS)
        self._late, late_misfit = self._calibrate(used, _LATE_TRIALS)
        self._usual_misfit = max(early_misfit, late_misfit)

    def duration_of_row(self, clock: Clock | None) -> float:
        """Return how long a series' row is in the examples' time. Without times of one kind, rows count alike."""
        return clock.pace if clock and clock.in_seconds == self._in_seconds else self._pace

    def futures(self, readings: Readings, step: float, own: Futures, levels: Array, level: float) -> Futures:
        """Return the futures of a series whose steps take so long, and whose past alone gives the futures `own`."""
        noise = readings.noise if readings.total > TOO_FEW_FOR_NOISE else np.full(len(readings.noise), self._noise)
        gaps = self.sign * (levels[-1] - readings.means)
        found = match(
            Readings(readings.times * step, gaps, readings.counts, noise, readings.widths * step),
            self._curves,
            self._lives,
        )
        means, scales = _corrected(found.median, found.sd)
        age = readings.span * step
        old = np.interp(age / (age + np.exp(self._late @ means)), [_EARLY_TRIALS[-1], _LATE_TRIALS[0]], [0, 1])
        weights = old * self._late + (1 - old) * self._early
        mean = float(weights @ means)
        scale = math.sqrt(weights @ (scales**2 + (means - mean) ** 2 / _T_VARIANCE))
        mean, count, notes = mean - float(np.log(step)), len(self._lives), []
        unlike = self._how_unlike(found.life_surprise, found.misfit)
        if unlike:
            scale = math.hypot(2 * scale, 0.4)
            notes.append(f"It is unlike all the earlier units, since {unlike}. So the interval is wider.")
        elif weights @ found.late[_CORRECTIONS[0].astype(int)] > 0.4:
            scale = math.hypot(1.3 * scale, 0.2)  # The corrections were learnt on records from new.
            notes.append("Its record seems to begin when it was no longer new. So the interval is wider.")
        elif own.probability >= 0.5:
            mean, scale = _pooled(mean, scale, own)
        if count < _ENOUGH_EXAMPLES:
            scale = max(scale, _SD_OF_ONE / count)
            notes.append(f"With only {counted(count, 'earlier unit')} to go by, the interval is wider.")
        size = len(own.steps)
        quantiles = stdtrit(min(count + 1, _FREEDOM), (np.arange(size) + 0.5) / size)
        left = np.exp(mean + scale * np.clip(quantiles, -12, 12))
        steps = left[:, None] * self._progress(levels, level, np.exp(mean) / (np.exp(mean) + readings.span))
        if unlike:  # Its own course then counts twice as much as the examples.
            steps = np.vstack([own.steps, steps[::2]])
        return Futures(steps, own.course, tuple(notes))

    def _calibrate(self, examples: Sequence[Example], shares: Sequence[float]) -> tuple[Array, float]:
        """Return the posterior of `_CORRECTIONS`, and the worst misfit of an example to the others."""
        _, factor, _, shift = _CORRECTIONS
        # The priors are log-normal for the factor, and normal for the shift.
        log_weights, misfit = -2 * np.log(factor) ** 2 - 0.7 * shift**2, 0.5
        for number, example in enumerate(examples if len(examples) > 1 else []):
            others, whole = np.arange(len(examples)) != number, example.readings
            for share in shares:
                past = whole.where(whole.times <= max(share * example.life, whole.times[0]))
                now = past.times[-1]
                found = match(past._replace(times=past.times - now), self._curves[others], self._lives[others])
                means, scales = _corrected(found.median, found.sd)
                errors = (np.log(example.life - now) - means) / scales
                log_weights -= _TRIAL_WEIGHT * ((_FREEDOM + 1) / 2 * np.log1p(errors**2 / _FREEDOM) + np.log(scales))
                misfit = max(misfit, found.misfit)
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum(), misfit

    def _how_unlike(self, life_surprise: float, misfit: float) -> str:
        if abs(life_surprise) > _UNLIKE_LIFE:
            return f"it wears much {'more slowly' if life_surprise > 0 else 'faster'} than they did"
        return "its path has another shape" if misfit > _UNLIKE_SHAPE * self._usual_misfit else ""

    def _progress(self, levels: Array, level: float, share_left: float) -> Array:
        """Return the share of the time left that passes before each level is reached, on the examples' mean curve."""
        shares = np.linspace(0, 1, 65)
        curve = np.maximum.accumulate(np.interp(shares * share_left, SHARES_LEFT, self._curves.mean(axis=0)))
        return 1 - np.interp((levels[-1] - levels) / (levels[-1] - level), curve / curve[-1], shares)


def _corrected(means: Array, sds: Array) -> tuple[Array, Array]:
    """Return the centre and the scale of a match under each of `_CORRECTIONS`."""
    history, factor, added, shift = _CORRECTIONS
    scales = np.hypot(factor * sds[history.astype(int)], added)
    return means[history.astype(int)] + shift * scales, scales


def _pooled(mean: float, scale: float, own: Futures) -> tuple[float, float]:
    """Move an estimate towards that of the series' own course, by their precisions.

    Where the two disagree, the examples have most likely shown a turn that is yet to come, and the own course counts
    for less.
    """
    early, median, late = np.log(np.maximum(own.quantiles()[:, -1], 1e-3))
    own_variance, variance = ((late - early) / 3.29) ** 2 / _OWN_WEIGHT, _T_VARIANCE * scale**2
    share = variance / (variance + own_variance) / (1 + (median - mean) ** 2 / (variance + own_variance) / 4)
    return mean + share * (median - mean), scale * np.sqrt(1 - share)
