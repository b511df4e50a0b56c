"""Repairs to the samplers of `particles`, so that its PMMH and SMC² run as they come. Importing this applies them.

`particles` 0.3 is what installs beside NumPy 2, and two of its lines use what NumPy has dropped. And in any version,
SMC² builds a model even for parameters that the prior rules out, which our models refuse.
"""

from typing import Any

import numpy as np
from particles import mcmc, smc_samplers

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

_SMC2_FILTER = smc_samplers.SMC2.alg_instance


def _view_as_floats(records: Array) -> Array:
    """Return a view of a record array as a matrix, with a row for each record."""
    return records.view(float).reshape(len(records), -1)


def _pmmh_posterior(self: Any) -> None:
    """Give the proposal its log posterior. The prior's density is an array of one number."""
    log_posterior = np.ravel(self.prior.logpdf(self.prop.theta))[0]
    if np.isfinite(log_posterior):
        smc = self.alg_instance(smc_samplers.rec_to_dict(self.prop.theta[0]))
        smc.run()
        log_posterior += smc.logLt
    self.prop.lpost[0] = log_posterior


def _smc2_filter(self: Any, theta: dict[str, float], N: int) -> Any:
    """Return the filter for these parameters. It is None for those that SMC² is sure to reject without running it."""
    try:
        return _SMC2_FILTER(self, theta, N)
    except ModelError:
        record = np.array([tuple(theta.values())], [(name, float) for name in theta])
        if np.isfinite(self.prior.logpdf(record)).all():
            raise
        return None


smc_samplers.view_2d_array = _view_as_floats
mcmc.PMMH.compute_post = _pmmh_posterior
smc_samplers.SMC2.alg_instance = _smc2_filter
