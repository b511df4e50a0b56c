"""Reading checkpoints of formats 2 and 3, in which the columns of one table shared their stages.

Each series gets a copy of its table's stages, cut down to its own column.
"""

from typing import Any

import numpy as np

from cdm_smc.checkpoint import archive
from cdm_smc.support.arrays import Array, prefixed, under

#: The arrays that have an entry for each column, and the axis along which they do.
_BY_COLUMN = {"counter/last": 1, "downsampler/recent": 1} | {
    f"regression/{name}": 0 for name in ("mean", "covariance", "noise", "misfit", "seen", "base")
}


def upgraded(
    header: Any, of_tables: dict[str, Array], states: list[dict[str, Array]]
) -> tuple[int, list[dict[str, Array]]]:
    """Return the number of channels in a series, and the `states` of the series with their stages added."""
    count, tables = len(header["channels"]), archive.unstacked(of_tables, header["tables"])
    stages = [_one_series(table, column, count) for table in tables for column in range(count)]
    return max(header["channels"], default=1), [first | second for first, second in zip(stages, states, strict=True)]


def _one_series(table: dict[str, Array], column: int, count: int) -> dict[str, Array]:
    state = table | {"alarmed": table["alarmed"][column]}
    if count == 1:
        return state
    state |= {name: np.take(table[name], [column], axis) for name, axis in _BY_COLUMN.items() if name in table}
    state |= prefixed("cycle/0.", under(f"cycle/{column}.", table))
    if len(held := table.get("timeline/held", np.empty(0))):  # The covariates follow the columns.
        state["timeline/held"] = np.append(held[column], held[count:])
    if column:  # Only the first column was looked at for the hint about --hold.
        state |= {"hint/done": np.array(True), "hint/opening": np.empty((0, 2))}
    return state
