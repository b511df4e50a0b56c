"""The one working state that all streams of a model share in a thread."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cdm_smc.kernel.choice import particles_for
from cdm_smc.kernel.lanes import WIDTH, aligned
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array


class Workspace(threading.local):
    """A working state whose lasting arrays lie in one buffer, as `streams` explains.

    A stream's memory is a copy of that buffer. It is viewed as whole numbers, and begins with the clock.
    """

    def __init__(self, process: StateSampler, count: int | None, recurring: bool) -> None:
        self.particles = particles = particles_for(process, count)
        particles.let_changes_recur(recurring)
        names = ["clock", *(name for name in particles.state._fields if name not in ("clock", *particles.temporary))]
        lasting = [getattr(particles.state, name) for name in names]
        starts = np.cumsum([0] + [-(-array.nbytes // (8 * WIDTH)) * WIDTH for array in lasting])
        self.buffer = aligned(starts[-1])
        for name, array, start in zip(names, lasting, starts, strict=False):
            place: Array = np.ndarray(array.shape, array.dtype, self.buffer, 8 * start)
            place[...] = array
            particles.state = particles.state._replace(**{name: place})
        self._initial = self.buffer.view(np.int64).copy()
        self._places = {}
        for name, view in particles.quantities().items():
            self._places[name] = view.shape, view.dtype, view.ctypes.data - self.buffer.ctypes.data, view.strides
        arrays = particles.arrays._replace(detailed=False) if process.estimated else particles.arrays
        #: The compiled step, and the arguments that every call of it has.
        self.call = particles.step, arrays, particles.state, self.buffer
        #: The same, then a memoryview that writes one value quickly, and that value as an array [1, 1].
        self.single: tuple[Any, ...] = *self.call, (cell := np.empty(1)).data, cell[None]

    def memory(self, like: Array | None = None) -> Array:
        """Return a new memory: a copy of `like`, or that of a stream before its first step."""
        memory = aligned(len(self.buffer)).view(np.int64)
        memory[:] = self._initial if like is None else like
        return memory

    @contextmanager
    def opened(self, memory: Array) -> Iterator[MarginalParticles]:
        """Load a stream's memory into the particles, and write it back at the end of the block."""
        self.buffer.view(np.int64)[:] = memory
        self.particles.refresh()
        yield self.particles
        memory[:] = self.buffer.view(np.int64)

    def quantities(self, memory: Array) -> dict[str, Array]:
        """Return the particles' `quantities` as views of a memory."""
        return {name: self.quantity(memory, name) for name in self._places}

    def quantity(self, memory: Array, name: str) -> Array:
        shape, dtype, offset, strides = self._places[name]
        return np.ndarray(shape, dtype, memory, offset, strides)


_SHARED: WeakValueDictionary[tuple[int, int | None, bool], Workspace] = WeakValueDictionary()
#: Making a workspace takes as long as 300 steps, so the latest ones of the default size are kept alive.
_LATEST: deque[Workspace] = deque(maxlen=4)


def workspace_for(process: StateSampler, count: int | None, recurring: bool) -> Workspace:
    """Return the workspace that the streams of a model with so many particles share."""
    # A workspace keeps its process alive, so no other can have that id meanwhile.
    if not (workspace := _SHARED.get(key := (id(process), count, recurring))):
        # A checkpoint names the number that the default came to, and its streams must share this with new ones.
        made = Workspace(process, count, recurring)
        workspace = _SHARED.setdefault((id(process), len(made.particles.state.order), recurring), made)
        _SHARED[key] = workspace
        if count is None:
            _LATEST.append(workspace)
    return workspace
