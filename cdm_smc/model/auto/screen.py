"""Which values are wild: far from the recent ones, and not yet often enough to be believed.

A value is tame inside a band around the last 64. The band spans at least the j-th smallest to the j-th largest of
them, so a new level is believed once j values lie on it. That *patience* j is long, so that a burst like earlier
bursts is no news. It is short for values far beyond all that the series has done.
"""

import math

from cdm_smc.model.records import Record, layout
from cdm_smc.support.compiling import compiled

WINDOW = 64
#: So many values come before the first verdict.
FEWEST = 8
#: A value joins the series' past, and its habits, after so many more.
_LAG = 16
#: Habits are those of about so many values.
_MEMORY = 2000.0
#: The patience far outside all that the series has done. So many times its range away, two values in a row are enough.
_HASTE, _VAST = 5, 3.0
#: A single value that lies so many widths of the band outside it is a glitch, and no sign of a heavy tail.
_GLITCH = 2.0
#: A series in which this share of the values begin a burst is half bursty.
_BURSTY = 0.0006
#: So many deviations from a tame value, the next is tame too.
_CREEP = 3.0

SCREEN = layout(
    "seen",
    "last",
    "deviation",  # The mean distance of a tame value from the window's median.
    "departures",  # How many values differed from that median.
    "finest",  # The smallest difference between two values,
    "repeats",  # and how many steps had just that size.
    "ties",  # The share of values that repeat the one before,
    "chance_ties",  # and the share that equal one from well before that.
    "lowest",  # The range of the past.
    "highest",
    "bursts",  # A fading count of the runs of wild values.
    "excess",  # By how much the last value lay outside the band,
    "run",  # and how many in a row lay on that side of it.
    window=(WINDOW,),
    ordered=(WINDOW,),
    marks=(_LAG,),  # 1 for each of the last values that began a burst.
)


@compiled
def median(screen: Record) -> float:
    return screen.ordered[int(min(screen.seen, WINDOW)) // 2]


@compiled
def resolution(screen: Record) -> float:
    """The step of a count or of a rounded reading. A difference that has not recurred may be a change instead."""
    if screen.departures < 2:
        return 0.0
    return screen.finest if screen.repeats >= 3 else screen.finest / 30


@compiled
def burstiness(screen: Record) -> float:
    """From 0 for a series without wild values to 1 for one that has them all the time. The first is forgiven."""
    rate = max(screen.bursts - 1, 0.0) / min(screen.seen, _MEMORY)
    return rate / (rate + _BURSTY)


@compiled
def telling_ties(screen: Record) -> float:
    """The share of values that repeat the one before, less those that rounding to about σ would explain.

    Counts, which lie near 0 and not below it, keep all their ties. Their noise grows with them, and comes in bursts.
    """
    if screen.ordered[0] >= 0 and median(screen) <= 5 * screen.deviation + screen.finest:
        return screen.ties
    return max(screen.ties - min(screen.chance_ties + 1.5 * screen.seen**-0.5, 1 - screen.ties), 0.0)


@compiled
def band(screen: Record, c: Record) -> tuple[float, float]:
    """The least and the greatest value that would be tame now."""
    ordered, count, centre = screen.ordered, int(min(screen.seen, WINDOW)), median(screen)
    if screen.departures < 2:
        return centre, centre
    patience = int(min(c.patience, max(0.4 * count, 2)))
    low, high = ordered[patience - 1], ordered[count - patience]
    far = screen.highest - screen.lowest
    if patience > _HASTE and screen.seen > 2 * _LAG:
        low = ordered[_HASTE - 1] if ordered[_HASTE - 1] < screen.lowest - far else low
        high = ordered[count - _HASTE] if ordered[count - _HASTE] > screen.highest + far else high
    if screen.seen > _LAG + FEWEST and far > 0:
        lesser, greater = min(screen.last, _back(screen, 1)), max(screen.last, _back(screen, 1))
        # The values of a burst differ from each other about as much as from the rest.
        vast = max(_VAST * (1 + 2 * burstiness(screen)) * far, 2 * (greater - lesser))
        low = min(lesser, low) if greater < screen.lowest - vast else low
        high = max(greater, high) if lesser > screen.highest + vast else high
    least = max(c.reach * screen.deviation, 1.01 * resolution(screen))
    low, high = min(low, centre - least), max(high, centre + least)
    # A ramp leaves the band by small or even steps, and a burst by a leap.
    stride, creep = _stride(screen), _CREEP * screen.deviation
    if screen.run and not stride:
        return low, high
    return min(low, screen.last + min(2 * stride, 0.0) - creep), max(high, screen.last + max(2 * stride, 0.0) + creep)


@compiled
def _back(screen: Record, steps: int) -> float:
    return screen.window[(int(screen.seen) - 1 - steps) % WINDOW]


@compiled
def _stride(screen: Record) -> float:
    """The step of the last values if they run along a line, far enough for that to show; or else 0."""
    for length in (3, 8):
        middle, older = _back(screen, length), _back(screen, 2 * length)
        a, b, c = screen.last - middle, middle - older, older - _back(screen, 3 * length)
        least, most = min(a, b, c), max(a, b, c)
        if screen.seen > 3 * length and max(least, -most) > max(screen.deviation, most - least):
            return (a + b + c) / (3 * length)
    return 0.0


@compiled
def roughness(screen: Record) -> float:
    """The variance of the white noise in the last dozen values."""
    total = 0.0
    for i in range(10):
        total += (_back(screen, i) - 2 * _back(screen, i + 1) + _back(screen, i + 2)) ** 2
    return total / 60


@compiled
def judge(screen: Record, c: Record, x: float) -> float:
    """Take a value, and return it clipped to the band."""
    low, high = band(screen, c)
    tame = min(max(x, low), high)
    excess = x - tame
    again = (excess > 0 and screen.excess > 0) or (excess < 0 and screen.excess < 0)
    # A run of wild values is marked once: at its first, or at its second if the first may have been a glitch.
    widths = _GLITCH * (high - low)
    begins = (
        abs(screen.excess) > widths and screen.run == 1 if again else 0 < abs(excess) <= widths and not screen.excess
    )
    mark = 1.0 * (screen.departures >= 2 and (begins if widths else excess != 0 and screen.excess == 0))
    screen.run, screen.excess = screen.run + 1 if again else 1.0 * (excess != 0), excess
    screen.deviation += (abs(tame - median(screen)) - screen.deviation) / min(screen.seen + 1, _MEMORY)
    screen.departures += x != median(screen)
    _age(screen, mark)
    admit(screen, x)
    return tame


@compiled
def admit(screen: Record, x: float) -> None:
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
        screen.chance_ties += ((x == _back(screen, last // 2)) - screen.chance_ties) / min(seen, _MEMORY)
    screen.seen, screen.last = seen + 1, x


@compiled
def begin(screen: Record) -> None:
    """Take the first values' measure, in a way that one wild value cannot spoil."""
    ordered, centre = screen.ordered, median(screen)
    screen.lowest = screen.highest = centre
    screen.deviation = (ordered[FEWEST - 2] - ordered[1]) / 3
    for i in range(FEWEST):
        screen.departures += ordered[i] != centre


@compiled
def restart(screen: Record) -> None:
    """Forget the values so far."""
    screen.seen = screen.departures = screen.finest = screen.repeats = screen.ties = screen.excess = screen.run = 0.0


@compiled
def excuse(screen: Record, factor: float) -> None:
    """A change was announced, which made the noise `factor` times as large. Its wild values are no habit."""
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
def _age(screen: Record, mark: float) -> None:
    seen = int(screen.seen)
    old, screen.marks[seen % _LAG] = screen.marks[seen % _LAG], mark
    screen.bursts += old - screen.bursts / _MEMORY
    if seen >= _LAG:
        past = screen.window[(seen - _LAG) % WINDOW]
        screen.lowest, screen.highest = min(screen.lowest, past), max(screen.highest, past)
