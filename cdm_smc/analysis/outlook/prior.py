"""What is assumed about the way a rate changes, before a series has shown it.

A rate r *grows* at g if dr/dt = g·r. So g > 0 speeds it up, g < 0 slows it down, and g = 0 is a straight line. Times
count in lengths of the series, so that the constants mean the same at any length and in any unit. `docs/benchmarks.md`
says how they were chosen.
"""

import numpy as np

from cdm_smc.support.arrays import Array

#: The probability that the level is steady now; and if it is, that it has always been.
STEADY, ALWAYS_STEADY = 0.45, 0.94
#: The probability that a drift is as old as the series; and if it is not, that another slope came before it.
FROM_THE_START, EARLIER_SLOPE = 0.4, 0.5
#: The probability that an old drift is straight; and if it is not, that it slows down.
STRAIGHT, SLOWING = 0.25, 0.1
#: The growth of a drift that speeds up is log-normal, with this median, and this factor for one standard deviation.
USUAL_GROWTH, GROWTH_SPREAD = 3.5, 1.6
#: The growths that are tried.
GROWTHS = np.array([-6, -3, -1.5, -0.75, 0, 0.4, 0.8, 1.3, 1.8, 2.4, 3, 3.8, 4.8, 6, 8, 11])

#: The probability that the deviations from the curve are correlated; that they swing smoothly; that they are a random
#: walk, as repeated steps are; and that the rate itself is a random walk. Otherwise they are white noise.
CORRELATED, SWINGS, LEVEL_WALKS, RATE_WALKS = 0.1, 0.03, 0.1, 0.35
#: The probability that the series began with a running-in or a warm-up, which says nothing of its later course.
RUNS_IN = 0.15

#: The growth from now on differs from the one that fits the past, by this share of it as a standard deviation.
GROWTH_DOUBT = 0.8
#: How often a new growth is drawn in one length of the series: for a straight drift, and for one that bends.
STRAIGHT_RENEWALS, BENT_RENEWALS = 0.05, 2.0
#: And how often while the rate grows by the factor e, since nothing speeds up for ever.
RENEWALS_BY_GROWTH = 0.4
#: The least and the greatest standard deviation by which the logarithm of the rate wanders in one length.
LEAST_WANDER, MOST_WANDER = 0.2, 1.0


def straight(age: float) -> float:
    """Return the probability that a drift of this age is straight. A young one has had less time to bend."""
    return 1 - (1 - STRAIGHT) * min(2 * age, 1.0)


def growth_probabilities(of_zero: float) -> Array:
    """Return the probability of each of `GROWTHS`, if that of 0 is `of_zero`."""
    speeding, slowing, probabilities = GROWTHS > 0, GROWTHS < 0, np.full(len(GROWTHS), of_zero)
    logs = np.log(GROWTHS[speeding] / USUAL_GROWTH)
    density = np.exp(-0.5 * (logs / np.log(GROWTH_SPREAD)) ** 2) * np.gradient(logs)
    probabilities[speeding] = (1 - of_zero) * (1 - SLOWING) * density / density.sum()
    probabilities[slowing] = (1 - of_zero) * SLOWING / slowing.sum()
    return probabilities
