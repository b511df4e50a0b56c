"""Laplace's method for a log density f(η), where η is Gaussian a priori.

Newton's method looks for the mode at mean + variance·slope. At that point `score` is f', `bend` is -f''
and `twist` is f'''. Working with the slope keeps a variance of 0 harmless.
"""

from cdm_smc.kernel.lanes import Lanes, absolute, largest, maximum
from cdm_smc.support.compiling import inlined

#: η moves by at most 1 an iteration, so this many reach the log of any float.
ITERATIONS = 500


@inlined
def improve(variance: Lanes, slope: Lanes, score: Lanes, bend: Lanes) -> tuple[Lanes, bool]:
    """The next slope, and whether the present one is close enough for `finish`."""
    step = (score - slope) / (1 + variance * bend)
    distance = absolute(variance * step)
    return slope + step / maximum(distance, 1.0), largest(distance) < 0.02


@inlined
def finish(variance: Lanes, slope: Lanes, score: Lanes, bend: Lanes, twist: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return (gap, slope, curvature, damping). The log evidence is f + gap + log(damping)/2."""
    damping = 1 / (1 + variance * bend)
    step = (score - slope) * damping
    gap = 0.5 * variance * (step * (score - slope) - slope * slope)
    # The last term moves from the mode to the mean. Without it η would settle off by its variance.
    return gap, slope + step + 0.5 * twist * variance * damping * damping, bend * damping, damping
