"""The baseline detector."""

import itertools

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

import cdm_smc
from tests.conftest import noise


def segment_evidence(x, mean, strength, shape, rate):
    n = len(x)
    if np.isinf(strength):
        squares, shrink = np.sum((x - mean) ** 2), 1.0
    else:
        shrink = strength / (strength + n)
        squares = np.sum((x - x.mean()) ** 2) + n * shrink * (x.mean() - mean) ** 2
    return (
        gammaln(shape + n / 2)
        - gammaln(shape)
        + shape * np.log(rate)
        - (shape + n / 2) * np.log(rate + squares / 2)
        + 0.5 * np.log(shrink)
        - n / 2 * np.log(2 * np.pi)
    )


@pytest.mark.parametrize("strength", [0.5, np.inf])
def test_bocd_equals_the_sum_over_all_segmentations(strength):
    x, prior = noise(9) + 2 * (np.arange(9) > 4), {"mean": 0.3, "strength": strength, "shape": 2.0, "rate": 1.5}
    terms = [
        sum(segment_evidence(part, **prior) for part in np.split(x, np.flatnonzero(cuts) + 1))
        + np.log(np.where(cuts, 0.1, 0.9)).sum()
        for cuts in itertools.product((False, True), repeat=8)
    ]
    assert cdm_smc.bocd(x, 0.1, np.inf, **prior).log_z[-1] == pytest.approx(logsumexp(terms[1:]) - terms[0])
