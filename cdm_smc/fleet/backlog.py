"""Collecting a stream's small blocks into larger ones, where the small ones would cost too much."""

import time
from collections.abc import Callable, Iterator

from cdm_smc.io.table.rows import Block
from cdm_smc.support.errors import Error

#: From this many costly series on, a block is to have this many rows for each, but at most this many cells.
_MANY_SERIES, _ROWS_PER_SERIES, _MOST_CELLS = 100, 64, 2**19


def gathered(blocks: Iterator[Block], costly: Callable[[], int]) -> Iterator[Block]:
    """Yield the same rows. `costly` says how many series of the last block have each cost a fixed time.

    A pipe holds a few thousand rows, so with as many series the stream would fall ever further behind. Then rows are
    collected, for at most as long as the last block took. The empty block of a silent stream ends that wait.
    """
    held: list[Block] = []
    wanted, deadline = 0, 0.0
    try:
        for block in blocks:
            held.append(block)
            wanted -= len(block.keys)
            if len(block.keys) and wanted > 0 and time.monotonic() < deadline:
                continue
            block, held, start = Block.joined(held) if len(held) > 1 else block, [], time.monotonic()
            yield block
            series, deadline = costly(), 2 * time.monotonic() - start
            wanted = (
                min(_ROWS_PER_SERIES * series, _MOST_CELLS // block.values.shape[1]) if series >= _MANY_SERIES else 0
            )
    except Error:
        yield from held
        raise
    if held:
        yield Block.joined(held)
