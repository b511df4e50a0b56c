"""How much a series varies at each time scale, learnt from its past.

At the scale of L values, take the means a, b, c of three blocks in a row. Then v = L·(a - 2b + c)²/6 ignores a level
and a slope, and for white noise its mean is σ² at every scale. Where it grows with L, the series wanders.

A change must not be learnt as noise, which would hide it. So a sample waits before it counts. If an alarm comes first,
mostly what *came back* counts: the part of v by which the middle block stands out from both its neighbours. A step or a
ramp has no such part, and a false alarm's excursion has.
"""

import math

from cdm_smc.model.records import Record, layout
from cdm_smc.support.compilable import compiled

#: Scale k has blocks of 2^k values.
COUNT = 13
#: A scale remembers about so many samples.
_MEMORY = 4000.0
#: The memories of `local` and `lately`, in values.
_LOCAL, _LATELY = 20, 120
#: After a change of the noise, what was learnt before is worth so many samples.
_RELEARN = 64
#: The stages of a sample: each delay, the fresh ones begin to wait, and those that waited are learnt.
_FRESH, _WAITING, _LEARNT = range(3)

SCALES = layout(
    "seen",  # The number of values so far.
    "settled",  # How many values had been seen at the last alarm.
    "excused",  # The share of what has not come back that is removed from the samples around that alarm.
    "local",  # Two fading means of the samples of scale 0.
    "lately",
    "recent",  # The mean of its last learnt ones, and their number.
    "recent_count",
    "half_start",
    blocks=(COUNT - 1, 6),  # The means of the last blocks, oldest first.
    # By stage and scale: the sum and number of the samples, and the largest excursion that came back.
    total=(3, COUNT),
    count=(3, COUNT),
    peak=(3, COUNT),
    returned=(2, COUNT),  # The sum, had only what came back been counted.
    due=(COUNT,),  # By scale: the number of values at which its samples next move on a stage.
    # By scale: the same three of the samples that lie wholly in the series' later half, which began at `half_start`.
    half_total=(COUNT,),
    half_count=(COUNT,),
    half_peak=(COUNT,),
    variance=(COUNT,),  # By scale: the estimate of v. It never falls from one scale to the next.
)


@compiled
def sample(scales: Record, constants: Record, value: float) -> None:
    """Add the next value, and take a sample at each scale whose block it completes."""
    scales.seen += 1
    for k in range(COUNT - 1):
        b, blocks = scales.blocks[k], int(scales.seen) >> k
        for i in range(5):
            b[i] = b[i + 1]
        b[5] = value
        if k == 0 and blocks >= 3:
            v = _add_sample(scales, constants, 0, b[3], b[4], b[5], 1.0)
            scales.local += (v - scales.local) / _LOCAL
            scales.lately += (
                min(v, constants.ceiling * max(scales.variance[0], scales.lately)) - scales.lately
            ) / _LATELY
        if blocks >= 6:  # Samples overlap by half a block, so each counts half.
            _add_sample(scales, constants, k + 1, (b[0] + b[1]) / 2, (b[2] + b[3]) / 2, (b[4] + b[5]) / 2, 0.5)
        if blocks % 2:
            break
        value = (b[4] + b[5]) / 2


@compiled
def _add_sample(
    scales: Record, constants: Record, k: int, before: float, middle: float, after: float, weight: float
) -> float:
    """Add the sample of three block means to the fresh ones of scale k, and return its v."""
    length, up, down = 2.0**k, middle - before, middle - after
    v = length * (up + down) ** 2 / 6
    came_back = length * min(up * up, down * down) * 2 / 3 if (up > 0) == (down > 0) else 0.0
    ceiling = constants.ceiling * scales.variance[k] if scales.variance[k] > 0 else math.inf
    # In white noise, what comes back is half of v on average.
    returned = min(2 * came_back if k else v, ceiling)
    mixed = min(constants.onward * v + (1 - constants.onward) * 2 * came_back if k else v, ceiling)
    discount = scales.excused if scales.seen - 3 * length < scales.settled else 0.0
    scales.total[_FRESH, k] += weight * (mixed + discount * (returned - mixed))
    scales.returned[_FRESH, k] += weight * returned
    scales.count[_FRESH, k] += weight
    scales.peak[_FRESH, k] = max(scales.peak[_FRESH, k], came_back)
    if scales.seen - 3 * length >= scales.half_start:
        scales.half_total[k] += weight * mixed
        scales.half_count[k] += weight
        scales.half_peak[k] = max(scales.half_peak[k], came_back)
    return v


@compiled
def begin_half(scales: Record) -> None:
    """Start a new later half of the series, whose samples are also summed separately."""
    scales.half_start = scales.seen
    for k in range(COUNT):
        scales.half_total[k] = scales.half_count[k] = scales.half_peak[k] = 0.0


@compiled
def keep_half(scales: Record) -> None:
    """Forget all samples but those of the later half."""
    _drop_waiting(scales)
    for k in range(COUNT):
        scales.total[_LEARNT, k], scales.count[_LEARNT, k] = scales.half_total[k], scales.half_count[k]
        scales.peak[_LEARNT, k] = scales.half_peak[k]
    scales.lately = min(scales.lately, scales.half_total[0] / max(scales.half_count[0], 1.0))


@compiled
def restart(scales: Record) -> None:
    """Forget the values so far, before any sample has been learnt."""
    scales.seen = scales.local = scales.lately = 0.0
    begin_half(scales)
    _drop_waiting(scales)


@compiled
def _drop_waiting(scales: Record) -> None:
    for stage in (_FRESH, _WAITING):
        for k in range(COUNT):
            scales.total[stage, k] = scales.returned[stage, k] = scales.count[stage, k] = scales.peak[stage, k] = 0.0


@compiled
def overshoots(scales: Record) -> bool:
    """Return whether the noise is anticorrelated, so that pairs of values vary less than in white noise."""
    total, count = scales.total[_LEARNT], scales.count[_LEARNT]
    return total[1] * count[0] < 0.7 * total[0] * count[1]


@compiled
def advance_stages(scales: Record, constants: Record, at_once: bool) -> None:
    """At each scale whose delay has passed, learn the waiting samples and let the fresh ones wait."""
    total, count, peak = scales.total, scales.count, scales.peak
    for k in range(COUNT):
        if scales.seen < scales.due[k] and not at_once:
            continue
        scales.due[k] = scales.seen + min(max(1.5 * 2.0**k, constants.delay), constants.delay_share * scales.seen)
        kept = 1 / (1 + count[_WAITING, k] / _MEMORY)
        if k == 0 and count[_WAITING, 0] > 0:
            scales.recent_count = min(scales.recent_count, 50.0) + count[_WAITING, 0]
            scales.recent += (total[_WAITING, 0] - count[_WAITING, 0] * scales.recent) / scales.recent_count
        total[_LEARNT, k] = kept * total[_LEARNT, k] + total[_WAITING, k]
        count[_LEARNT, k] = kept * count[_LEARNT, k] + count[_WAITING, k]
        peak[_LEARNT, k] = max(kept * peak[_LEARNT, k], peak[_WAITING, k])
        for sums in (total, count, peak):
            sums[_WAITING, k], sums[_FRESH, k] = sums[_FRESH, k], 0.0
        scales.returned[_WAITING, k], scales.returned[_FRESH, k] = scales.returned[_FRESH, k], 0.0


@compiled
def estimate(scales: Record, constants: Record, least: float) -> None:
    """Compute `variance`. A scale with few samples extrapolates the growth of the shorter ones."""
    total, count, variance = scales.total[_LEARNT], scales.count[_LEARNT], scales.variance
    variance[0] = max(total[0] / max(count[0], 1e-9), least)
    for k in range(1, COUNT):
        shorter = variance[k - 1]
        guess = shorter * min(shorter / variance[max(k - 2, 0)], 4.0) ** constants.growth
        chance = shorter * (constants.slack * count[k] + math.sqrt(count[k]))
        mean = (total[k] - chance + guess) / (count[k] + 1)
        # The largest of n samples grows as log n by chance alone, and more so if the noise varies in size.
        record = scales.peak[_LEARNT, k] - 4 * math.log1p(count[k]) * shorter
        variance[k] = max(shorter, mean, record / constants.record)


@compiled
def reset_after_alarm(scales: Record, share: float) -> None:
    """In the samples that may hold the announced change, remove a `share` of what has not come back."""
    scales.settled, scales.excused = scales.seen, share
    for stage in (_FRESH, _WAITING):
        for k in range(COUNT):
            scales.total[stage, k] += share * (scales.returned[stage, k] - scales.total[stage, k])
            scales.peak[stage, k] = 0.0


@compiled
def rescale(scales: Record, factor: float) -> None:
    """Make the noise `factor` times as large. Samples that still wait may be of either size, and are dropped."""
    added = (factor * factor - 1) * scales.variance[0]
    _drop_waiting(scales)
    scales.lately = 0.0
    scales.recent, scales.recent_count = factor * factor * scales.variance[0], 10.0
    for k in range(COUNT):
        # More noise is white noise on top. Less noise is less at every scale. Either is known only roughly.
        total, count = scales.total[_LEARNT, k], scales.count[_LEARNT, k]
        kept = min(_RELEARN / max(count, 1e-9), 1.0)
        scales.total[_LEARNT, k] = kept * (total + added * count if factor > 1 else total * factor * factor)
        scales.count[_LEARNT, k] = kept * count
        scales.peak[_LEARNT, k] *= min(factor * factor, 1.0)
