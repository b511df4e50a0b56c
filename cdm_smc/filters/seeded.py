"""`particles.SMC`, made to resample with the draws of the model's `run_inputs` instead of NumPy's global generator."""

from typing import Any

import numpy as np
import particles
from particles.resampling import inverse_cdf

from cdm_smc.support.arrays import Array

#: The schemes that can be given a generator. `particles` runs the others, on the global one.
SEEDED_SCHEMES = ("systematic", "stratified", "multinomial")


class SeededSMC(particles.SMC):
    """Gives the same results as `particles.SMC` does when the global generator is in the same state."""

    def resample_move(self) -> None:
        if self.resampling not in SEEDED_SCHEMES:
            super().resample_move()
            return
        self.rs_flag = self.fk.time_to_resample(self)
        if self.rs_flag:
            uniforms = _sorted_uniforms(self.resampling, self.N, self.fk.ssm.run_inputs.draws.rng)
            self.A = inverse_cdf(uniforms, self.aux.W)
            self.Xp = self.X[self.A]
            self.reset_weights()
        else:
            self.A = np.arange(self.N)
            self.Xp = self.X
        self.X: Array = self.fk.M(self.t, self.Xp)


def _sorted_uniforms(scheme: str, count: int, rng: Any) -> Array:
    """Draw the increasing numbers between 0 and 1 at which a scheme inverts the weights' distribution function."""
    if scheme == "multinomial":
        arrivals = np.cumsum(-np.log(rng.random(count + 1)))
        return arrivals[:-1] / arrivals[-1]
    offsets = rng.random(count if scheme == "stratified" else 1)
    return (offsets + np.arange(count)) / count
