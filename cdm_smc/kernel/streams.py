"""Stepping any number of streams in one call.

Between calls a stream is only its *memory*: the part of a state that lasts from one step to the next. Each in turn is
copied into the *room*, which that part of the one working state lies in, and back when its rows are done.
"""

from typing import Any

from cdm_smc.arrays import Array
from cdm_smc.compiling import inlined
from cdm_smc.kernel.lanes import WIDTH, Pointer, lanes, lanes_at

#: The columns of `streams`: where its memory is, the row before which its values end, and the row at which it stopped.
ADDRESS, END, STOPPED = range(3)
#: As an END: all the rows that there are.
ALL = 2**62


@inlined
def each_stream(
    run: Any, model: Any, state: Any, values: Array, summaries: Array, bound: float, room: Array, streams: Array
) -> int:
    """The values lie stream after stream. Return where the last one stopped. An empty room leaves the state alone."""
    first = stopped = 0
    for s in range(len(streams)):
        memory, end = lanes_at(streams[s, ADDRESS]), min(streams[s, END], len(values))
        _copy(lanes(room), memory, len(room))
        streams[s, STOPPED] = stopped = run(model, state, values, summaries, bound, first, end)
        _copy(memory, lanes(room), len(room))
        first = end
    return stopped


@inlined
def _copy(target: Pointer, source: Pointer, size: int) -> None:
    for i in range(size // WIDTH):
        target[i] = source[i]
