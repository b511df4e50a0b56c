"""Sequential quasi-Monte Carlo: the bootstrap filter, driven by evenly spread points."""

from functools import lru_cache

import numpy as np
import particles
from particles import hilbert, resampling
from scipy.special import expit
from scipy.stats import qmc

from cdm_smc.filters.bootstrap import Bootstrap
from cdm_smc.model.sampler import CHANGED, REGIME
from cdm_smc.support.arrays import Array

_BITS = 30


class SortedSMC(particles.SMC):
    """`particles`' SQMC, with points that follow the seed and a Hilbert sort that suits our particles."""

    def generate_particles(self) -> None:
        self.X = self.fk.Gamma0(self._points(self.fk.du))

    def resample_move(self) -> None:
        self.fk.time_to_resample(self)
        self.rs_flag = True
        u = self._points(self.fk.process.inputs + 1)
        u = u[np.argsort(u[:, 0])]
        order = self._order()
        self.A = order[resampling.inverse_cdf(u[:, 0], self.aux.W[order])]
        self.Xp = self.X[self.A]
        self.reset_weights()
        self.X = self.fk.Gamma(self.t, self.Xp, u[:, 1:])

    resample_move_qmc = resample_move

    def _points(self, dim: int) -> Array:
        """Return N Sobol points under a random digital shift, which makes each of them uniform."""
        shift = self.fk.ssm.run_inputs.draws.rng.randint(2**_BITS, size=dim)
        return ((_sobol_integers(self.N, dim) ^ shift) + 0.5) / 2**_BITS

    def _order(self) -> Array:
        """Sort the particles by whether they have changed, by regime, and along a Hilbert curve through θ and ν."""
        x = self.X[:, [column for p in self.fk.process.tracked for column in (p.theta, p.rate, *p.others.values())]]
        x = x[:, x.std(axis=0) > 0][:, :8]
        if x.shape[1] > 1:
            # This is `hilbert_sort`, which in particles 0.3 uses a name that NumPy has dropped.
            cells = expit((x - x.mean(axis=0)) / x.std(axis=0)) * np.floor(2 ** (62 / x.shape[1]))
            order = np.argsort(hilbert.hilbert_array(cells.astype(np.int64)))
        else:
            order = np.argsort(x.sum(axis=1))
        return order[np.lexsort((self.X[order, REGIME], self.X[order, CHANGED] > 0))]


class SQMC(Bootstrap):
    """Sequential quasi-Monte Carlo, `filter="sqmc"`.

    It is `Bootstrap` with evenly spread Sobol points in place of random numbers. It resamples at every step, whatever
    `resampling` and `ess_threshold` say.

    Reference: Gerber and Chopin (2015), "Sequential quasi Monte Carlo".

    Args:
        ssm: The `ChangeDynamicModel`.
        data: The values, with an entry for each step.

    Attributes:
        algorithm: To run this filter yourself, use `SQMC.algorithm` in place of `particles.SMC`.
    """

    algorithm = SortedSMC


@lru_cache(maxsize=8)
def _sobol_integers(count: int, dim: int) -> Array:
    points = qmc.Sobol(dim, scramble=False, bits=_BITS).random_base2((count - 1).bit_length())
    return (points[:count] * 2**_BITS).astype(np.int64)
