"""The choice between families of observations. It is made when compiling, so each family is compiled alone."""

from typing import Any

from numba.extending import overload

from cdm_smc.filters.kernel import autoregression, counts
from cdm_smc.filters.kernel.compiler import INLINE
from cdm_smc.filters.kernel.layout import AUTOREGRESSION, COUNTS, Plan, State

_OBSERVERS = {AUTOREGRESSION: autoregression.observe, COUNTS: counts.observe}


def observe(plan: Plan, state: State, channel: int, x: float) -> Any:
    """Write each node's FORECAST, then its FIT, and update it. Return whether the value was evidence."""


@overload(observe, jit_options=INLINE, strict=False, prefer_literal=True)
def _observe(plan: Any, state: Any, channel: Any, x: Any) -> Any:
    chosen = _OBSERVERS[plan.types[0].literal_value]
    return lambda plan, state, channel, x: chosen(plan, state, channel, x)
