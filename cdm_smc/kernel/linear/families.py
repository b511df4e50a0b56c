"""What differs between families of observations. The choice is made when compiling."""

from typing import Any

from cdm_smc.kernel.linear import autoregression, counts
from cdm_smc.support.compiling import chosen


@chosen
def observe(model: Any, state: Any, channel: Any, x: Any) -> Any:
    """Write each node's FORECAST and update it. Return whether the value is evidence."""
    return (autoregression.observe, counts.observe)[model.to[0].literal_value]
