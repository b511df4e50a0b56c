"""What an `Adaptive` observation learns from the values so far: the variances of its noise, and the units of a change.

    x_t = level_t + a_1,t + … + a_6,t + white noise,     a_j,t = ρ_j·a_j,t-1 + innovation

The six AR(1) *parts* have fixed time constants, and `scales` gives their variances. `screen` clips outliers before
they are learnt from, and `runs` finds held and stuck values. All of this is a function of the values and alarms before
the step at hand, so it is the same for every particle.

The sampling filters run these four modules as Python, and the kernel compiles them. Checkpoints store their records
by the names of the fields.
"""

import math

import numpy as np

from cdm_smc.model.auto import runs, scales, screen
from cdm_smc.model.records import Record, layout
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled

PARTS = 6
#: Each part's time constant, and its correlation from one step to the next.
TIMES = 1.5 * 4.0 ** np.arange(PARTS)
RHO = np.exp(-1 / TIMES)
#: After so many missing values in a row no change begins, or a long gap alone would raise an alarm.
LONGEST_GAP = 100
#: A factor on the state's variance in that of a value, so that rounding cannot take all of it in one update.
SPARE = 1 + 1e-8
_MEMORY = 4000.0
#: The earlier half of a series was a warm-up if it began so many of the later half's sd away from it, and makes the
#: variance of the whole so many times that of the later half. A steady trend begins only 5.2 sd away.
_AWAY, _WARM_UP = 6.0, 2.0
#: By part: how the least size of a bursty series' parts, and of a short one's, falls with the time constant.
_BURSTY_SHAPE, _SHORT_SHAPE = 0.4 ** (np.arange(PARTS) - 2.0), 0.16 ** (np.arange(PARTS) - 2.0)
#: The quick parts also stand in for noise whose size varies, so their margin is wider.
_CAUTION_POWER = np.maximum(2 - np.arange(PARTS) / 2, 1.0)

#: The values since their number was last a power of two: how many, their mean and variance, and their mean deviation.
_HALF = layout("seen", "centre", "spread", "deviation")

#: The differences of neighbouring values: their mean, variance and lag-one covariance, and the last less the mean.
_MOVES = layout("drift", "variance", "covariance", "last")

HISTORY = layout(
    "age",  # How many values have come since the noise could first be measured: 1 at that value, and 0 before.
    "gap",  # How many are missing since the last.
    "held",  # 1 if the last value only repeated a reading. The noise's time then stands still.
    "tame",  # The last value, clipped to the screen's band.
    "centre",  # The mean and variance of those.
    "spread",
    "white",  # The variance of the white noise.
    "unit",  # The unit of rates and jumps.
    "plain",  # 1 while the noise is so nearly white that less of it would show.
    "second",  # The mean square and fourth power of the noise, each in units of the usual.
    "fourth",
    "drifts",  # 1 while the announced regime is a drift.
    "first",  # The median of the first values.
    "bursty",  # From 0 to 1: see `screen.burstiness`.
    parts=(PARTS,),  # The parts' variances.
    screen=screen.SCREEN,
    scales=scales.SCALES,
    half=_HALF,
    moves=_MOVES,
    repeats=runs.REPEATS,
    sides=runs.SIDES,
)


def is_valid(histories: Array) -> bool:
    """Return whether stored counts can serve as indices, which compiled code does not check."""
    counts = np.array([histories[part]["seen"] for part in ("screen", "scales")])
    counts = np.append(counts, histories["repeats"]["runs"])
    return bool(((counts >= 0) & (counts < 2**53)).all() and np.isin(histories["sides"]["side"], (0, 1)).all())


@compiled
def noise(history: Record) -> float:
    """Return the variance of the next value's white noise. It follows a rise, and quickly so in a bursty series."""
    most = history.bursty * (history.screen.highest - history.screen.lowest) ** 2
    return max(history.white, history.scales.lately, min(history.scales.local, most))


@compiled
def may_change(history: Record) -> bool:
    """Return whether a change may begin at the next step."""
    return history.gap < LONGEST_GAP and not history.held


@compiled
def has_halted(history: Record) -> bool:
    """Return whether the last value has shown that the series is stuck, or that its duty cycle has stopped."""
    return not history.gap and (
        runs.stuck_for(history.repeats) == 1 or (history.sides.stopped > 0 and not history.held)
    )


@compiled
def may_trend(history: Record) -> bool:
    """Return whether a series that is starting may have begun in a trend. One that began constant did not."""
    return history.screen.seen <= 2 * screen.MIN_VALUES


@compiled
def first_level(history: Record) -> tuple[float, float]:
    """Return the prior mean and variance of the level of a series that is starting."""
    if may_trend(history):
        return history.tame, 100 * (history.spread + history.white)
    return screen.median(history.screen), history.white / history.screen.seen


@compiled
def jump_unit(history: Record) -> float:
    """Return the unit of a jump. After an outlier it is at least the outlier's distance from the band."""
    return max(history.unit, abs(history.screen.excess))


@compiled
def backdating(history: Record) -> float:
    """Return how many steps ago a change began that shows now: at the start of the latest run of outliers."""
    return min(history.screen.run, history.scales.seen - history.scales.settled)


@compiled
def log_sigma(history: Record) -> tuple[float, float]:
    """Return the mean and variance of log σ, the recent size of the noise from one value to the next."""
    if not history.age:
        return 0.0, 100.0
    # Neighbouring samples share values, so each is worth about half.
    kurtosis = max(history.fourth / history.second**2, 3.0)
    samples = history.scales.recent_count / 2 + 0.5
    return math.log(max(history.scales.recent, 0.01 * history.white)) / 2, (kurtosis - 1) / (4 * samples)


@compiled
def update(history: Record, constants: Record, x: float) -> float:
    """Learn from a value. Return a variance to add to its noise, which is large if it is an outlier.

    It is infinite for a value that is no evidence, because it is missing or only repeats a held reading.
    """
    history.gap = history.gap + 1 if math.isnan(x) else 0.0
    history.repeats.span += 1
    history.held = not history.gap and runs.is_held(history.repeats, x)
    if history.gap or history.held:
        return math.inf
    window, before = history.screen, history.tame
    if not history.age and runs.began_held(history.repeats):
        screen.restart(window)
        scales.restart(history.scales)
    if window.seen < screen.MIN_VALUES:
        screen.insert(window, x)
        history.tame = screen.median(window)
        if window.seen == screen.MIN_VALUES:
            _begin(history, constants)
    else:
        _learn(history, constants, screen.clip(window, constants, x))
    if window.departures < 2:
        return 0.0
    history.age += 1
    runs.update_sides(history.sides, history.tame, history.centre, history.spread)
    if history.age < 128 or history.age % 8 == 0:
        scales.advance_stages(history.scales, constants, history.age == 1)
        if history.age == 1:
            scales.advance_stages(history.scales, constants, True)
        _size_parts(history, constants)
    # No value is taken to be exact to more than a hundredth of its step, however large that is.
    return constants.doubt * (x - history.tame) ** 2 + 1e-4 * (history.tame - before) ** 2


@compiled
def reset_after_alarm(history: Record, constants: Record, factor: float, sets_slope: bool, drifts: bool) -> None:
    """Adjust to an alarm. Its change multiplied the noise by `factor`, and was a new slope if `sets_slope`.

    `drifts` says whether the level is moving now.
    """
    history.drifts = drifts
    # A series whose slope has changed tends to do so again, so half of such a change is still learnt as noise.
    scales.reset_after_alarm(history.scales, 0.5 if sets_slope else 1.0)
    if factor != 1:
        # The factor is judged from few values, and too little noise would raise further alarms.
        now = history.scales.local if factor > 1 else min(history.scales.local, screen.roughness(history.screen))
        factor = max(factor, math.sqrt(now / history.white))
        scales.rescale(history.scales, factor)
        history.spread += (factor * factor - 1) * (history.white if factor > 1 else history.spread)
    screen.reset_after_alarm(history.screen, factor)
    history.sides.excused = 1.0
    _size_parts(history, constants)


@compiled
def _begin(history: Record, constants: Record) -> None:
    """Learn from the first values, now that there are enough of them to clip outliers."""
    screen.begin(history.screen)
    history.first = screen.median(history.screen)
    low, high = screen.band(history.screen, constants)
    for x in history.screen.window[: screen.MIN_VALUES]:
        _learn(history, constants, min(max(x, low), high))


@compiled
def _learn(history: Record, constants: Record, clipped: float) -> None:
    """Update the running moments and the scales with a clipped value."""
    scales.sample(history.scales, constants, clipped)
    gain, error = 1 / min(history.scales.seen, _MEMORY), clipped - history.centre
    history.centre += gain * error
    history.spread = (1 - gain) * (history.spread + gain * error * error) if gain < 1 else 0.0
    square = min((clipped - history.tame) ** 2 / (2 * history.white), 100.0) if history.age else 1.0
    history.second += max(gain, 0.005) * (square + 1e-3 - history.second)
    history.fourth += max(gain, 0.005) * (square * square - history.fourth)
    if history.age:
        _learn_move(history.moves, clipped - history.tame, 5 * math.sqrt(history.white), 1 / min(history.age, 200.0))
    history.tame = clipped
    _learn_half(history, clipped)


@compiled
def _learn_move(moves: Record, move: float, limit: float, gain: float) -> None:
    """Update the moments of the differences. The error has a `limit`, so that one jump does not look like a walk."""
    moves.drift = move if gain == 1 else moves.drift
    error = min(max(move - moves.drift, -limit), limit)
    moves.drift += max(gain, 0.05) * error
    moves.variance += gain * (error * error - moves.variance)
    moves.covariance += gain * (error * moves.last - moves.covariance)
    moves.last = error


@compiled
def _walk(moves: Record, count: float) -> float:
    """Return the variance of a step of the random walk in a steep drift, after `count` values; or 0 if none.

    A walk's differences are uncorrelated. White noise makes their correlation negative, and smooth noise positive.
    """
    walk = moves.variance + 2 * min(moves.covariance, 0.0)
    uncorrelated = -0.3 * moves.variance < moves.covariance < (0.2 + count**-0.5) * moves.variance
    return walk if uncorrelated and moves.drift**2 > 0.35 * walk else 0.0


@compiled
def _learn_half(history: Record, clipped: float) -> None:
    """Whenever the series has doubled in length, forget its earlier half if that was a warm-up."""
    half, seen = history.half, int(history.scales.seen)
    half.seen += 1
    gain, error = 1 / half.seen, clipped - half.centre
    half.centre += gain * error
    half.spread = (1 - gain) * (half.spread + gain * error * error)
    half.deviation += gain * (abs(clipped - screen.median(history.screen)) - half.deviation)
    if seen & (seen - 1):
        return
    left = (history.first - half.centre) ** 2 > _AWAY**2 * half.spread
    if half.seen >= screen.WINDOW and left and 0 < _WARM_UP * half.spread < history.spread:
        history.centre, history.spread = half.centre, half.spread
        history.screen.deviation = min(half.deviation, history.screen.deviation)
        scales.keep_half(history.scales)
    half.seen = half.centre = half.spread = half.deviation = 0.0
    scales.begin_half(history.scales)


@compiled
def _size_parts(history: Record, constants: Record) -> None:
    """Set each part's variance from the growth of the variance over its two scales, with a safety margin."""
    seen, ties = history.scales.seen, history.screen.ties
    parts, variance = history.parts, history.scales.variance
    rounding = max(screen.resolution(history.screen) ** 2 / 12, 1e-200)
    scales.estimate(history.scales, constants, rounding)
    history.bursty = screen.burstiness(history.screen)
    history.white = whole = variance[0]
    for j in range(PARTS):
        parts[j] = (variance[2 * j + 2] - variance[2 * j]) / (2 * TIMES[j])
        whole += parts[j]
    # A change counts against the series' spread too, unless earlier changes have made that huge.
    spread = min(max(history.spread, history.white), 1e4 * whole)
    size = spread * min(whole / spread, 1.0) ** (1 - constants.spread_weight)
    # A short series gets a wider margin. Values that repeat carry less information, so they prolong it.
    short_margin = (constants.youth + 0.8 * screen.excess_ties(history.screen)) * (100 / seen) ** 1.8
    most = constants.cap * (1 + 60 / seen)
    smooth = constants.smoothness * (1 - history.white / whole) ** 4
    innovation = 0.0
    for j in range(PARTS):
        least = smooth + constants.floor * history.bursty * _BURSTY_SHAPE[j] + short_margin * _SHORT_SHAPE[j]
        parts[j] = min(max(constants.caution ** _CAUTION_POWER[j] * parts[j], least * size), most * size)
        innovation += parts[j] * (1 - RHO[j] ** 2)
    # Nothing comes back in a steep drift, so the scales miss a walk there. The slowest part stands for it.
    parts[PARTS - 1] += _walk(history.moves, seen) * history.drifts * TIMES[PARTS - 1] / 2
    history.unit = math.sqrt(spread)
    gaussian = history.fourth < 5 * history.second**2 and ties < 0.1 and history.bursty < 0.5
    white = max(innovation, rounding) < history.white / 3 and not scales.overshoots(history.scales)
    history.plain = gaussian and white and seen > history.scales.settled + 100
