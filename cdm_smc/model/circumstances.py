"""What an observation of one's own may see beside θ: the number of the step, and its covariates."""

from contextvars import ContextVar
from typing import Any

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

#: Whoever takes a step sets these. They are no part of a particle, since all particles share them.
STEP: ContextVar[int] = ContextVar("step", default=0)
COVARIATES: ContextVar[Array | None] = ContextVar("covariates", default=None)


class Parameters(dict[str, Array]):
    """θ by name. It also answers to "step" and "covariates"."""

    def __missing__(self, name: str) -> Any:
        if name == "step":
            return STEP.get()
        if name != "covariates":
            raise KeyError(name)
        if (covariates := COVARIATES.get()) is None:
            raise ModelError("The observation reads covariates, and there are none. Pass covariates= or --covariate.")
        return covariates
