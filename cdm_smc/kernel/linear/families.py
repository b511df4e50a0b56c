"""What differs between families of observations. The choice is made when compiling."""

from typing import Any

from numba.extending import overload

from cdm_smc.kernel.compiler import INLINE
from cdm_smc.kernel.linear import autoregression, counts


def _by_family(*choices: Any) -> Any:
    """A function of a model and more, which is one of `choices` according to the model's family."""

    def function(*args: Any) -> Any: ...

    @overload(function, jit_options=INLINE, strict=False, prefer_literal=True)
    def _(*args: Any) -> Any:
        model = args[0] if len(args) > 1 else args[0].types[0]
        chosen = choices[model.types[0].literal_value]
        return lambda *args: chosen(*args)

    return function


#: (model, state, channel, x) -> whether the value is evidence. Write each node's FORECAST and update it.
observe = _by_family(autoregression.observe, counts.observe)
