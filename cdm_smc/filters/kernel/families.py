"""What differs between families of observations. The choice is made when compiling."""

from typing import Any

from numba.extending import overload

from cdm_smc.filters.kernel import adaptive, autoregression, counts, linear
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


#: (plan, state, values) -> how many earlier values to replay before these.
rewind = _by_family(linear.rewind, linear.rewind, adaptive.rewind)
#: (plan, state) -> a factor on the hazards.
pace = _by_family(linear.pace, linear.pace, adaptive.pace)
#: (plan, state): finish the spare particle as a parent.
inherit = _by_family(linear.inherit, linear.inherit, adaptive.inherit)
#: (plan, state, particle, track): apply a track's change to a newborn.
enter = _by_family(linear.enter, linear.enter, adaptive.enter)
#: (plan, state): move each node on by one step.
predict = _by_family(linear.predict, linear.predict, adaptive.predict)
#: (plan, state, channel, x) -> whether the value is evidence. Write each node's FORECAST and update it.
observe = _by_family(autoregression.observe, counts.observe, adaptive.observe)
