"""Screens out outliers: values far from the recent ones, and too few so far to be a new level.

A value is an outlier if it lies outside a *band* around the last 64. The band spans at least the j-th smallest to the
j-th largest of them, so a new level is accepted once j values lie on it. That *patience* j is long, so that a burst
like earlier bursts raises no alarm. It is short for values far outside the range of the whole series.
"""

import math

from cdm_smc.model.records import Record, layout
from cdm_smc.support.compilable import compiled

WINDOW = 64
#: So many values come before the first can be an outlier.
MIN_VALUES = 8
#: A value counts towards the series' range and burstiness after so many more.
_LAG = 16
#: The running means remember about so many values.
_MEMORY = 2000.0
#: The patience for values well outside the series' range. So many ranges away, two values in a row are enough.
_SHORT_PATIENCE, _FAR_RANGES = 5, 3.0
#: A single value that lies so many widths of the band outside it is a glitch, and no sign of a heavy tail.
_GLITCH = 2.0
#: A series in which this share of the values begin a burst is half bursty.
_BURSTY = 0.0006
#: A value within so many deviations of the last is no outlier, unless the last was one.
_CREEP = 3.0

SCREEN = layout(
    "seen",  # The number of values so far.
    "last",
    "deviation",  # The mean distance of a clipped value from the window's median.
    "departures",  # How many values differed from that median.
    "finest",  # The smallest difference between two values,
    "repeats",  # and how many steps had just that size.
    "ties",  # The share of values that repeat the one before,
    "chance_ties",  # and the share that equal one from well before that.
    "lowest",  # The range of the past.
    "highest",
    "bursts",  # A fading count of the runs of outliers.
    "excess",  # By how much the last value lay outside the band,
    "run",  # and how many in a row lay on that side of it.
    window=(WINDOW,),  # The last values, as a ring buffer,
    ordered=(WINDOW,),  # and sorted.
    marks=(_LAG,),  # 1 for each of the last values that began a burst.
)


@compiled
def median(screen: Record) -> float:
    """Return the median of the window."""
    return screen.ordered[int(min(screen.seen, WINDOW)) // 2]


@compiled
def resolution(screen: Record) -> float:
    """Return the step of a count or of a rounded reading. A difference that has not recurred may be a change."""
    if screen.departures < 2:
        return 0.0
    return screen.finest if screen.repeats >= 3 else screen.finest / 30


@compiled
def burstiness(screen: Record) -> float:
    """Return 0 for a series without outliers, up to 1 for one that always has them. The first burst does not count."""
    rate = max(screen.bursts - 1, 0.0) / min(screen.seen, _MEMORY)
    return rate / (rate + _BURSTY)


@compiled
def excess_ties(screen: Record) -> float:
    """Return the share of values that repeat the one before, less those that rounding to about σ would explain.

    Counts, which lie near 0 and not below it, keep all their ties. Their noise grows with them, and comes in bursts.
    """
    if screen.ordered[0] >= 0 and median(screen) <= 5 * screen.deviation + screen.finest:
        return screen.ties
    return max(screen.ties - min(screen.chance_ties + 1.5 * screen.seen**-0.5, 1 - screen.ties), 0.0)


@compiled
def band(screen: Record, constants: Record) -> tuple[float, float]:
    """Return the least and the greatest next value that would not be an outlier."""
    ordered, count, centre = screen.ordered, int(min(screen.seen, WINDOW)), median(screen)
    if screen.departures < 2:
        return centre, centre
    patience = int(min(constants.patience, max(0.4 * count, 2)))
    low, high = ordered[patience - 1], ordered[count - patience]
    past_range = screen.highest - screen.lowest
    if patience > _SHORT_PATIENCE and screen.seen > 2 * _LAG:
        low = ordered[_SHORT_PATIENCE - 1] if ordered[_SHORT_PATIENCE - 1] < screen.lowest - past_range else low
        high = (
            ordered[count - _SHORT_PATIENCE] if ordered[count - _SHORT_PATIENCE] > screen.highest + past_range else high
        )
    if screen.seen > _LAG + MIN_VALUES and past_range > 0:
        lesser, greater = min(screen.last, _value_before(screen, 1)), max(screen.last, _value_before(screen, 1))
        # The values of a burst differ from each other about as much as from the rest.
        margin = max(_FAR_RANGES * (1 + 2 * burstiness(screen)) * past_range, 2 * (greater - lesser))
        low = min(lesser, low) if greater < screen.lowest - margin else low
        high = max(greater, high) if lesser > screen.highest + margin else high
    least = max(constants.reach * screen.deviation, 1.01 * resolution(screen))
    low, high = min(low, centre - least), max(high, centre + least)
    # A ramp leaves the band by small or even steps, and a burst by a leap.
    step, creep = _steady_step(screen), _CREEP * screen.deviation
    if screen.run and not step:
        return low, high
    return min(low, screen.last + min(2 * step, 0.0) - creep), max(high, screen.last + max(2 * step, 0.0) + creep)


@compiled
def _value_before(screen: Record, steps: int) -> float:
    """Return the value that came so many steps before the last."""
    return screen.window[(int(screen.seen) - 1 - steps) % WINDOW]


@compiled
def _steady_step(screen: Record) -> float:
    """Return the step of the last values if they clearly run along a line, and otherwise 0."""
    for length in (3, 8):
        middle, older = _value_before(screen, length), _value_before(screen, 2 * length)
        newest, previous, oldest = screen.last - middle, middle - older, older - _value_before(screen, 3 * length)
        least, most = min(newest, previous, oldest), max(newest, previous, oldest)
        if screen.seen > 3 * length and max(least, -most) > max(screen.deviation, most - least):
            return (newest + previous + oldest) / (3 * length)
    return 0.0


@compiled
def roughness(screen: Record) -> float:
    """Return the variance of the white noise in the last dozen values."""
    total = 0.0
    for i in range(10):
        total += (_value_before(screen, i) - 2 * _value_before(screen, i + 1) + _value_before(screen, i + 2)) ** 2
    return total / 60


@compiled
def clip(screen: Record, constants: Record, x: float) -> float:
    """Add a value to the screen, and return it clipped to the band."""
    low, high = band(screen, constants)
    clipped = min(max(x, low), high)
    excess = x - clipped
    same_side = (excess > 0 and screen.excess > 0) or (excess < 0 and screen.excess < 0)
    # A run of outliers is marked once: at its first, or at its second if the first may have been a glitch.
    widths = _GLITCH * (high - low)
    if not widths:
        begins = excess != 0 and screen.excess == 0
    elif same_side:
        begins = abs(screen.excess) > widths and screen.run == 1
    else:
        begins = 0 < abs(excess) <= widths and not screen.excess
    mark = 1.0 if begins and screen.departures >= 2 else 0.0
    if same_side:
        screen.run += 1
    else:
        screen.run = 1.0 if excess != 0 else 0.0
    screen.excess = excess
    screen.deviation += (abs(clipped - median(screen)) - screen.deviation) / min(screen.seen + 1, _MEMORY)
    screen.departures += x != median(screen)
    _update_past(screen, mark)
    insert(screen, x)
    return clipped


@compiled
def insert(screen: Record, x: float) -> None:
    """Put a value into the window, in place of the oldest."""
    ordered, seen = screen.ordered, int(screen.seen)
    at = seen
    if seen >= WINDOW:
        at, oldest = 0, screen.window[seen % WINDOW]
        for i in range(WINDOW):
            at += ordered[i] < oldest
    last = min(seen, WINDOW - 1)
    while at < last and ordered[at + 1] < x:
        ordered[at], at = ordered[at + 1], at + 1
    while at > 0 and ordered[at - 1] > x:
        ordered[at], at = ordered[at - 1], at - 1
    ordered[at] = screen.window[seen % WINDOW] = x
    for gap in (x - ordered[max(at - 1, 0)], ordered[min(at + 1, last)] - x):
        # Smaller gaps are the rounding of floats, not of the readings.
        if gap > 1e-14 * abs(x) + 1e-100 and (gap < 0.9 * screen.finest or not screen.finest):
            screen.finest, screen.repeats = gap, 0.0
    if seen % (4 * WINDOW) == 0 and seen and screen.repeats < 3:
        _measure_finest(screen)
    if seen:
        screen.repeats += abs(abs(x - screen.last) - screen.finest) < 0.1 * screen.finest
        screen.ties += ((x == screen.last) - screen.ties) / min(seen, _MEMORY)
        screen.chance_ties += ((x == _value_before(screen, last // 2)) - screen.chance_ties) / min(seen, _MEMORY)
    screen.seen, screen.last = seen + 1, x


@compiled
def begin(screen: Record) -> None:
    """Measure the spread of the first values, in a way that one outlier cannot spoil."""
    ordered, centre = screen.ordered, median(screen)
    screen.lowest = screen.highest = centre
    screen.deviation = (ordered[MIN_VALUES - 2] - ordered[1]) / 3
    for i in range(MIN_VALUES):
        screen.departures += ordered[i] != centre


@compiled
def restart(screen: Record) -> None:
    """Forget the values so far."""
    screen.seen = screen.departures = screen.finest = screen.repeats = screen.ties = screen.excess = screen.run = 0.0


@compiled
def reset_after_alarm(screen: Record, factor: float) -> None:
    """Scale the noise by the alarm's `factor`, and keep the outliers of that change from counting as bursts."""
    screen.deviation *= factor
    for i in range(_LAG):
        screen.marks[i] = 0.0


@compiled
def _measure_finest(screen: Record) -> None:
    """Forget a smallest difference that has not recurred, so that one odd value does not hide the readings' step."""
    finest = math.inf
    for i in range(1, WINDOW):
        gap = screen.ordered[i] - screen.ordered[i - 1]
        finest = min(finest, gap) if gap > 1e-14 * abs(screen.ordered[i]) + 1e-100 else finest
    if 1.1 * screen.finest < finest < math.inf:
        screen.finest, screen.repeats = finest, 0.0


@compiled
def _update_past(screen: Record, mark: float) -> None:
    """Record whether the new value began a burst, and add the one from `_LAG` steps ago to the past."""
    seen = int(screen.seen)
    old, screen.marks[seen % _LAG] = screen.marks[seen % _LAG], mark
    screen.bursts += old - screen.bursts / _MEMORY
    if seen >= _LAG:
        past = screen.window[(seen - _LAG) % WINDOW]
        screen.lowest, screen.highest = min(screen.lowest, past), max(screen.highest, past)
