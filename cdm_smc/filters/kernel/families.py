"""What differs between families of observations. The choice is made when compiling."""

from typing import Any

from numba.extending import overload

from cdm_smc.filters.kernel import autoregression, counts
from cdm_smc.filters.kernel.compiler import INLINE


def _by_family(*choices: Any) -> Any:
    """A function of a plan and more, which is one of `choices` according to the plan's family."""

    def function(*args: Any) -> Any: ...

    @overload(function, jit_options=INLINE, strict=False, prefer_literal=True)
    def _(*args: Any) -> Any:
        plan = args[0] if len(args) > 1 else args[0].types[0]
        chosen = choices[plan.types[0].literal_value]
        return lambda *args: chosen(*args)

    return function


#: (plan, state, channel, x) -> whether the value is evidence. Write each node's FORECAST and update it.
observe = _by_family(autoregression.observe, counts.observe)
