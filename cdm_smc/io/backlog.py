"""Larger blocks of a stream, where small ones would cost too much."""

import os
import time
from collections.abc import Callable, Iterator

from cdm_smc.io.table.rows import Block
from cdm_smc.support.errors import Error

#: From so many costly keys on, a block is to have so many rows for each.
_MANY_KEYS, _ROWS_A_KEY, _MOST_CELLS = 100, 64, 2**19


def gathered(blocks: Iterator[Block], costly: Callable[[], int]) -> Iterator[Block]:
    """`costly` says how many keys of the last block have each cost a fixed time, however few their rows.

    A pipe holds a few thousand rows, so with as many keys the stream would fall ever further behind. Then rows are
    collected, for at most as long as the last block took. Only POSIX lets a silent stream end that wait.
    """
    held: list[Block] = []
    wanted, until = 0, 0.0
    try:
        for block in blocks:
            held.append(block)
            if len(block.keys) and (wanted := wanted - len(block.keys)) > 0 and time.monotonic() < until:
                continue
            block, held, start = Block.joined(held) if len(held) > 1 else block, [], time.monotonic()
            yield block
            keys, until = costly(), 2 * time.monotonic() - start
            many = keys >= _MANY_KEYS and os.name == "posix"
            wanted = min(_ROWS_A_KEY * keys, _MOST_CELLS // block.values.shape[1]) if many else 0
    except Error:
        yield from held
        raise
    if held:
        yield Block.joined(held)
