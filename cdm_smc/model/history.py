"""What an `Adaptive` observation makes of the values so far: the variances of its noise, and the units of a change.

    x_t = level_t + a_1,t + … + a_6,t + white noise,     a_j,t = ρ_j·a_j,t-1 + fresh noise

The six *parts* have fixed time constants, and `scales` gives their sizes. All of this is a function of the values
and alarms before the step at hand, so it is the same for every particle.
"""

import math

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.model import scales, screen
from cdm_smc.model.records import Record, layout, shared

PARTS = 6
#: Each part's time constant, and its correlation from one step to the next.
TIMES = 1.5 * 4.0 ** np.arange(PARTS)
RHO = np.exp(-1 / TIMES)
#: After so many missing values in a row no change begins, or a long gap alone would raise an alarm.
LONGEST_GAP = 100
#: A factor on the state's variance in that of a value, so that rounding cannot take all of it in one update.
SPARE = 1 + 1e-8
_MEMORY = 4000.0

HISTORY = layout(
    "age",  # How many values have come since the noise could first be told: 1 at that value, and 0 before.
    "gap",  # How many are missing since the last.
    "tame",  # The last value, clipped to the screen's band.
    "centre",  # The mean and variance of those.
    "spread",
    "white",  # The variance of the white noise.
    "unit",  # The unit of rates and jumps.
    "plain",  # 1 while the noise is so nearly white that less of it would show.
    "second",  # The mean square and fourth power of the noise, each in units of the usual.
    "fourth",
    "flurry",
    "bursty",
    parts=(PARTS,),  # The parts' variances.
    screen=screen.SCREEN,
    scales=scales.SCALES,
)


def sound(histories: Array) -> bool:
    """Whether stored counts can serve as indices, which compiled code does not check."""
    counts = np.array([histories[part]["seen"] for part in ("screen", "scales")])
    return bool(((counts >= 0) & (counts < 2**53)).all())


@shared
def noise(history: Record, c: Record) -> float:
    """The variance of the next value's white noise, if it is tame."""
    ever = c.ever * history.bursty * (history.screen.highest - history.screen.lowest) ** 2
    flurry = c.flw * history.spread * max(history.flurry - c.fl0, 0.0)
    return history.white * scales.roughness(history.scales, c, ever) + flurry


@shared
def may_trend(history: Record) -> bool:
    """At the start: whether the series may have begun in a trend. One that began constant did not."""
    return history.screen.seen <= 2 * screen.FEWEST


@shared
def first_level(history: Record) -> tuple[float, float]:
    """At the start: the mean and variance of the level."""
    if may_trend(history):
        return history.tame, 100 * (history.spread + history.white)
    return screen.median(history.screen), history.white / history.screen.seen


@shared
def jump_unit(history: Record) -> float:
    """A jump may be as large as the last value was wild."""
    return max(history.unit, abs(history.screen.excess))


@shared
def backdating(history: Record) -> float:
    """A change that shows now began with the run of wild values before it."""
    return min(history.screen.run, history.scales.seen - history.scales.settled)


@shared
def log_sigma(history: Record) -> tuple[float, float]:
    """The mean and variance of log σ: the size of the noise from one value to the next, of late."""
    if not history.age:
        return 0.0, 100.0
    # Neighbouring samples share values, so each is worth about half.
    kurtosis, samples = max(history.fourth / history.second**2, 3.0), history.scales.recent_count / 2 + 0.5
    return math.log(max(history.scales.recent, 0.01 * history.white)) / 2, (kurtosis - 1) / (4 * samples)


@shared
def take(history: Record, c: Record, x: float) -> tuple[float, float]:
    """Learn from a value. Return what it is taken for, and a variance to add to its noise, large if it is wild."""
    history.gap = history.gap + 1 if math.isnan(x) else 0.0
    if history.gap:
        return x, 0.0
    window, before = history.screen, history.tame
    if window.seen < screen.FEWEST:
        screen.admit(window, x)
        history.tame = screen.median(window)
        if window.seen == screen.FEWEST:
            _begin(history, c)
    else:
        _learn(history, c, screen.judge(window, c, x))
    if window.departures < 2:
        return x, 0.0
    history.age += 1
    history.flurry *= 1 - 1 / c.flt
    if history.age < 128 or history.age % 8 == 0:
        scales.ripen(history.scales, c, history.age == 1)
        if history.age == 1:
            scales.ripen(history.scales, c, True)
        _size_parts(history, c)
    # No value is taken to be exact to more than a hundredth of its step, however large that is.
    return x, c.doubt * (x - history.tame) ** 2 + (1e-4 + c.steps * history.bursty) * (history.tame - before) ** 2


@shared
def announce(history: Record, c: Record, factor: float) -> None:
    """A change was announced, which made the noise `factor` times as large."""
    history.flurry += 1
    if factor > 1:
        factor = max(factor, math.sqrt(c.catch * history.scales.local / history.white))
    screen.excuse(history.screen, factor)
    scales.excuse(history.scales, c, factor)
    history.spread = (
        history.spread + (factor * factor - 1) * history.white if factor > 1 else history.spread * factor**2
    )
    _size_parts(history, c)


@shared
def _begin(history: Record, c: Record) -> None:
    screen.begin(history.screen)
    low, high = screen.band(history.screen, c)
    for x in history.screen.window[: screen.FEWEST]:
        _learn(history, c, min(max(x, low), high))


@shared
def _learn(history: Record, c: Record, tame: float) -> None:
    scales.sample(history.scales, c, tame)
    pace, miss = 1 / min(history.scales.seen, _MEMORY), tame - history.centre
    history.centre += pace * miss
    history.spread = (1 - pace) * (history.spread + pace * miss * miss) if pace < 1 else 0.0
    square = min((tame - history.tame) ** 2 / (2 * history.white), 100.0) if history.age else 1.0
    history.second += max(pace, 0.005) * (square + 1e-3 - history.second)
    history.fourth += max(pace, 0.005) * (square * square - history.fourth)
    history.tame = tame


@shared
def _size_parts(history: Record, c: Record) -> None:
    """Each part takes the growth of the variance over its two scales, with a margin for what has not been seen yet."""
    bursty, seen, parts = screen.burstiness(history.screen, c), history.scales.seen, history.parts
    scales.estimate(history.scales, c, max(c.coarse * screen.resolution(history.screen) ** 2, 1e-200), bursty)
    variance, history.bursty = history.scales.variance, bursty
    history.white = whole = variance[0]
    for j in range(PARTS):
        parts[j] = (variance[2 * j + 2] - variance[2 * j]) / (2 * TIMES[j])
        whole += parts[j]
    kurtosis = history.fourth / history.second**2
    unruly = max(bursty * c.burw, c.colw * (1 - c.col0 * history.white / whole), c.kurw * (1 - c.kur0 / kurtosis))
    spread = min(max(history.spread, history.white), 1e4 * whole)
    whole = min(whole, spread)
    history.unit = math.sqrt(whole * (spread / whole) ** c.beta2)
    whole *= (spread / whole) ** c.beta
    margin = (c.caution + c.safed * unruly) * (1 + c.youth / seen)
    least, fresh = whole * (c.least * unruly * (min(seen, _MEMORY) / 500) ** (c.lp - 1)) / c.fs**2, 0.0
    for j in range(PARTS):
        young = whole * (1 + c.tiew * history.screen.ties) * c.yf * (100 / seen) ** c.yp * c.ys ** (j - 2)
        young += whole * c.bas * min(seen / 4000, 1.0) ** c.bp * c.bs ** (j - 3) * max(1 - history.screen.ties / c.bt, 0.0)
        parts[j] = min(max(whole * (margin * parts[j] / whole) ** c.alpha, least + young), c.cap * whole / (1 + c.capn * TIMES[j] / seen))
        least, fresh = least * c.fs, fresh + parts[j] * (1 - RHO[j] ** 2)
    history.plain = fresh < c.qsh * history.white and history.screen.ties < c.ties and unruly < c.calm and seen > 100
