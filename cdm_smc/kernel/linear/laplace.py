"""Laplace's method for the evidence ∫ exp(f(η))·N(η; mean, variance) dη.

Newton's method looks for the mode at η = mean + variance·slope. At that point `score` is f', `concavity` is -f'' and
`skew` is the third derivative. Working with the slope keeps a variance of 0 harmless.
"""

from cdm_smc.kernel.lanes import Lanes, absolute, largest, maximum
from cdm_smc.support.compilable import inlined

#: η moves by at most 1 an iteration, so this many reach the log of any float.
ITERATIONS = 500


@inlined
def improve(variance: Lanes, slope: Lanes, score: Lanes, concavity: Lanes) -> tuple[Lanes, bool]:
    """Return the slope after a Newton step, and whether the present one is close enough for `finish`."""
    step = (score - slope) / (1 + variance * concavity)
    distance = absolute(variance * step)
    return slope + step / maximum(distance, 1.0), largest(distance) < 0.02


@inlined
def finish(
    variance: Lanes, slope: Lanes, score: Lanes, concavity: Lanes, skew: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return (gap, slope, curvature, damping). The log evidence is f + gap + log(damping)/2."""
    damping = 1 / (1 + variance * concavity)
    step = (score - slope) * damping
    gap = 0.5 * variance * (step * (score - slope) - slope * slope)
    # The last term moves from the mode to the mean. Without it η would settle off by its variance.
    return gap, slope + step + 0.5 * skew * variance * damping * damping, concavity * damping, damping
