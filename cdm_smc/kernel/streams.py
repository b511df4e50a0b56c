"""Stepping any number of streams in one call.

Between calls a stream is only its *memory*: the part of a state that lasts from one step to the next. In the one
working state that part lies in the *room*, laid out alike. For each stream in turn, it is pointed at the memory.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from cdm_smc.kernel.lanes import WIDTH, lanes, lanes_at
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import inlined

#: The columns of `streams`: where its memory is, the row before which its values end, and the row at which it stopped.
ADDRESS, END, STOPPED = range(3)
#: As an END: all the rows that there are.
ALL = 2**62


@inlined
def each_stream(
    run: Any, model: Any, state: Any, values: Array, summaries: Array, bound: float, room: Array, streams: Array
) -> int:
    """The values lie stream after stream. Return where the last one stopped. An empty room leaves the state alone.

    The memory of a stream that stops is copied into the room, so that the working state shows why.
    """
    first = stopped = 0
    for s in range(len(streams)):
        address, end = streams[s, ADDRESS], min(streams[s, END], len(values))
        streams[s, STOPPED] = stopped = run(model, _moved(state, room, address), values, summaries, bound, first, end)
        if stopped >= 0:
            for i in range(len(room) // WIDTH):
                lanes(room)[i] = lanes_at(address)[i]
        first = end
    return stopped


def _moving(typing: Any, state: Any, room: Any, address: Any) -> Any:
    """The state, with those of its arrays that lie in the room at the same places behind an address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, old = context.get_value_type(types.intp), context.make_array(room)(context, builder, values[1])
        start, size, arrays = builder.ptrtoint(old.data, whole), builder.mul(old.nitems, old.itemsize), []
        for i, kind in enumerate(state.to):
            array = context.make_array(kind)(context, builder, builder.extract_value(builder.load(values[0]), i))
            offset = builder.sub(builder.ptrtoint(array.data, whole), start)
            new = builder.inttoptr(builder.add(values[2], offset), array.data.type)
            array.data = builder.select(builder.icmp_unsigned("<", offset, size), new, array.data)
            arrays.append(array._getvalue())
        return context.make_tuple(builder, state.to, arrays)

    return state.to(state, room, address), emit


_moved: Any = intrinsic(_moving)
