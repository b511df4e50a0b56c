"""The kernel's own exp and log."""

import numpy as np

from cdm_smc.kernel import elementary, lanes
from cdm_smc.kernel.compiler import entry


@entry
def exp_and_log(values, results):
    for i in range(len(values) // lanes.WIDTH):
        lanes.lanes(results[0])[i] = elementary.exp(lanes.lanes(values)[i])
        lanes.lanes(results[1])[i] = elementary.log(lanes.lanes(results[0])[i])


def test_vector_exp_and_log_match_numpy():
    values, results = np.linspace(-499, 699, 80_000), np.empty((2, 80_000))
    exp_and_log(values, results)
    np.testing.assert_allclose(results[0], np.exp(values), rtol=1e-10)
    np.testing.assert_allclose(results[1], values, atol=1e-10)
