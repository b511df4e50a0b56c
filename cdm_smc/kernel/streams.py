"""Stepping any number of series, or *streams*, in one call.

Between calls a stream keeps only its *memory*: the arrays of a state that last from one step to the next. All streams
share one working state, in which those arrays lie side by side in a *buffer*. A memory has the layout of that buffer.
So the working state serves a stream once those arrays are pointed at the stream's memory.
"""

from typing import Any

from cdm_smc.kernel.elementary import copy
from cdm_smc.kernel.lanes import WIDTH, lanes, lanes_at, relocate
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined

#: The columns of `streams`: the address of its memory, the row before which it ends, and the row where it stopped.
ADDRESS, END, STOPPED = range(3)
#: As an END: all the rows that there are.
ALL = 2**62


@inlined
def each_stream(
    run: Any, model: Any, state: Any, values: Array, summaries: Array, bound: float, buffer: Array, streams: Array
) -> int:
    """Call a filter's `run` for each stream. Return the row at which the last one stopped, or -1.

    values:    [row, channel], one stream after the other
    summaries: [row, entry]
    buffer:    [float]. If it is empty, the state is stepped in place.
    streams:   [stream, 3], with the columns ADDRESS, END and STOPPED

    The memory of a stream that stops is copied into the buffer, so that the working state shows why it stopped.
    """
    first = stopped = 0
    for s in range(len(streams)):
        address, end = streams[s, ADDRESS], min(streams[s, END], len(values))
        stream_state = relocate(state, buffer, address)
        streams[s, STOPPED] = stopped = run(model, stream_state, values, summaries, bound, first, end)
        if stopped >= 0:
            copy(lanes(buffer), lanes_at(address, len(buffer)), len(buffer) // WIDTH)
        first = end
    return stopped
