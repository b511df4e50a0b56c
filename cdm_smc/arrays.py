"""Names for the array types."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: Values beyond this are clipped before they are squared, so that no weight overflows.
HUGE = 1e100
