"""How much a series varies at each time scale, learnt from its past.

At the scale of L values, take the means a, b, c of three blocks in a row. Then v = L·(a - 2b + c)²/6 ignores a level
and a slope, and for white noise its mean is σ² at every scale. Where it grows with L, the series wanders.

A sample waits before it counts, and an alarm strikes out those that still wait. So a change cannot teach the model to
ignore that change. Only where alarms come thick and fast do they teach: that is then what the series does.
"""

import math

from cdm_smc.model.records import Record, layout, shared

#: Scale k has blocks of 2^k values.
COUNT = 13
#: A scale remembers about so many samples.
_MEMORY = 4000.0
#: The stages of a sample: each delay, the fresh ones begin to wait, and those that waited are learnt.
_FRESH, _WAITING, _LEARNT = range(3)

SCALES = layout(
    "seen",
    "settled",  # How many values had been seen at the last alarm,
    "trust",  # and the weight of a sample that reaches back before it.
    "alarms",  # A fading count of them.
    "local",  # The mean of the last few samples of scale 0.
    "recent",  # The mean of its last learnt ones, and their number.
    "recent_count",
    blocks=(COUNT - 1, 6),  # The means of the last blocks, oldest first.
    # By stage and scale: the sum and number of the samples, and the largest excursion that came back.
    total=(3, COUNT),
    count=(3, COUNT),
    peak=(3, COUNT),
    due=(COUNT,),
    variance=(COUNT,),  # What is taken to be usual. It never falls from one scale to the next.
    local_peak=(3,),
)


@shared
def sample(scales: Record, c: Record, value: float) -> None:
    """Take the next value, and with it each block that it completes."""
    scales.seen += 1
    scales.alarms *= 1 - 1 / c.calming
    for k in range(COUNT - 1):
        b, blocks = scales.blocks[k], int(scales.seen) >> k
        for i in range(5):
            b[i] = b[i + 1]
        b[5] = value
        if k == 0 and blocks >= 3:
            scales.local += (_note(scales, c, 0, b[3], b[4], b[5], 1.0) - scales.local) / c.locally
            scales.local_peak[_FRESH] = max(scales.local_peak[_FRESH], scales.local)
        if blocks >= 6:  # Samples overlap by half a block, so each counts half.
            _note(scales, c, k + 1, (b[0] + b[1]) / 2, (b[2] + b[3]) / 2, (b[4] + b[5]) / 2, 0.5)
        if blocks % 2:
            break
        value = (b[4] + b[5]) / 2


@shared
def _note(scales: Record, c: Record, k: int, before: float, middle: float, after: float, weight: float) -> float:
    length, up, down = 2.0**k, middle - before, middle - after
    v = length * (up + down) ** 2 / 6
    came_back = length * min(up * up, down * down) * 2 / 3 if (up > 0) == (down > 0) else 0.0
    whole = v
    if k:
        v = c.mix * v + (1 - c.mix) * 2 * came_back
    if scales.variance[k] > 0:
        v = min(v, c.ceiling * scales.variance[k])
    trust = scales.trust if scales.seen - 3 * length < scales.settled else 1.0
    scales.total[_FRESH, k] += trust * weight * v
    scales.count[_FRESH, k] += trust * weight
    scales.peak[_FRESH, k] = max(scales.peak[_FRESH, k], trust * (came_back + c.bump * v))
    return whole


@shared
def ripen(scales: Record, c: Record, at_once: bool) -> None:
    """Move on the samples of each scale whose delay has passed."""
    total, count, peak = scales.total, scales.count, scales.peak
    for k in range(COUNT):
        if scales.seen < scales.due[k] and not at_once:
            continue
        scales.due[k] = scales.seen + min(max(c.lagging * 2.0**k, c.delay), c.share * scales.seen)
        kept = 1 / (1 + count[_WAITING, k] / _MEMORY)
        if k == 0:
            _ripen_shortest(scales, kept)
        total[_LEARNT, k] = kept * total[_LEARNT, k] + total[_WAITING, k]
        count[_LEARNT, k] = kept * count[_LEARNT, k] + count[_WAITING, k]
        peak[_LEARNT, k] = max(kept * peak[_LEARNT, k], peak[_WAITING, k])
        for sums in (total, count, peak):
            sums[_WAITING, k], sums[_FRESH, k] = sums[_FRESH, k], 0.0


@shared
def _ripen_shortest(scales: Record, kept: float) -> None:
    peak, added = scales.local_peak, scales.count[_WAITING, 0]
    peak[_LEARNT], peak[_WAITING], peak[_FRESH] = max(kept * peak[_LEARNT], peak[_WAITING]), peak[_FRESH], 0.0
    if added > 0:
        scales.recent_count = min(scales.recent_count, 50.0) + added
        scales.recent += (scales.total[_WAITING, 0] - added * scales.recent) / scales.recent_count


@shared
def estimate(scales: Record, c: Record, least: float, bursty: float) -> None:
    """Work out `variance`. A scale with few samples carries on the growth of the shorter ones."""
    total, count, variance = scales.total[_LEARNT], scales.count[_LEARNT], scales.variance
    variance[0] = max(total[0] / max(count[0], 1e-9), least) * (1 + c.unsure / (count[0] + 1))
    for k in range(1, COUNT):
        shorter = variance[k - 1]
        guess = shorter * min(shorter / variance[max(k - 2, 0)], 4.0) ** c.growth
        chance = shorter * (c.slack * count[k] + c.chance * math.sqrt(count[k]))
        mean = (total[k] - chance + c.borrowed * guess) / (count[k] + c.borrowed)
        variance[k] = max(shorter, mean, scales.peak[_LEARNT, k] * (1 + c.recd * bursty) / c.record)


@shared
def roughness(scales: Record, c: Record, ever: float) -> float:
    """How many times as rough as usual the last values were, as far as the series has been so before."""
    return max(min(scales.local * c.locs, c.rougher * scales.local_peak[_LEARNT] + ever) / scales.variance[0], 1.0)


@shared
def excuse(scales: Record, c: Record, factor: float) -> None:
    """A change was announced, which made the noise `factor` times as large."""
    scales.trust = min(max((scales.alarms - c.restless - c.rest0 / scales.seen) / c.teach, c.trust0), 1.0)
    scales.alarms, scales.settled = scales.alarms + 1, scales.seen
    scales.trust = scales.trust if factor == 1 else 0.0
    added = (factor * factor - 1) * scales.variance[0]
    for stage in (_FRESH, _WAITING):
        scales.local_peak[stage] *= scales.trust
        for k in range(COUNT):
            for sums in (scales.total, scales.count, scales.peak):
                sums[stage, k] *= scales.trust
    if factor == 1:
        return
    scales.recent, scales.recent_count = factor * factor * scales.variance[0], 10.0
    scales.local_peak[_LEARNT] *= min(factor * factor, 1.0)
    for k in range(COUNT):
        # More noise is white noise on top. Less noise is less at every scale. Either is known only roughly.
        total, count = scales.total[_LEARNT, k], scales.count[_LEARNT, k]
        kept = min(c.relearn / max(count, 1e-9), 1.0)
        scales.total[_LEARNT, k] = kept * (total + added * count if factor > 1 else total * factor * factor)
        scales.count[_LEARNT, k] = kept * count
        scales.peak[_LEARNT, k] *= min(factor * factor, 1.0)
