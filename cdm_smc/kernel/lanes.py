"""Eight floats that the kernel treats as one number, and pointers to rows of them.

Code written with `Lanes` reads like scalar code and always compiles to vector instructions, even inside loops and
branches that defeat automatic vectorisation. This file defines each operation in NumPy, which is what runs if nothing
is compiled. `compiler/extensions.py` gives the same operations in machine code.
"""

import ctypes
from typing import Any, TypeAlias

import numpy as np

from cdm_smc.support.arrays import Array

WIDTH = 8

#: Names for annotations. Compiled code has types of its own for these two.
Lanes: TypeAlias = Any
Pointer: TypeAlias = Any


class _Lanes(np.ndarray):
    """An array of shape (WIDTH,) that behaves as a number does: `a += b` makes a new one."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


class _Pointer:
    """`p[i]` reads or writes the i-th `Lanes` after a place in memory, and `p + i` points at it."""

    def __init__(self, rows: Array) -> None:
        self._rows = rows

    def __getitem__(self, i: int) -> Lanes:
        return self._rows[i].copy()

    def __setitem__(self, i: int, value: Lanes) -> None:
        self._rows[i] = value

    def __add__(self, i: int) -> Pointer:
        return _Pointer(self._rows[i:])


def aligned(*shape: int) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two. Only Python can call this."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDTH)
    skip = -buffer.ctypes.data % (8 * WIDTH) // 8
    return buffer[skip : skip + size].reshape(shape)


def lanes(array: Array) -> Pointer:
    """Return a pointer to the start of a C-ordered array of floats."""
    return _Pointer(array.reshape(-1, WIDTH).view(_Lanes))


def lanes_at(address: int, size: int) -> Pointer:
    """Return a pointer to the `size` floats at a memory address."""
    return lanes(_floats_at(address, size))


def relocate(state: Any, buffer: Array, address: int) -> Any:
    """Return a named tuple of arrays, in which those that lie in `buffer` are at the same offsets from `address`."""
    arrays = []
    for array in state:
        offset = array.ctypes.data - buffer.ctypes.data
        if 0 <= offset < buffer.nbytes:
            array = type(array)(array.shape, array.dtype, _floats_at(address, len(buffer)), offset)
        arrays.append(array)
    return type(state)(*arrays)


def _floats_at(address: int, size: int) -> Array:
    return np.ctypeslib.as_array((ctypes.c_double * size).from_address(int(address)))


def broadcast(value: float) -> Lanes:
    """Return a number in every lane."""
    return np.full(WIDTH, value, float).view(_Lanes)


def where(mask: Any, a: Lanes, b: Lanes) -> Lanes:
    """Return `a` in the lanes where a comparison holds, and `b` in the others. Either may be a plain number."""
    return np.where(mask, a, b).view(_Lanes)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger in each lane, and `b` where either is NaN."""
    return where(a > b, a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller in each lane, and `b` where either is NaN."""
    return where(a < b, a, b)


def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


def absolute(x: Lanes) -> Lanes:
    return np.abs(x)


def total(x: Lanes) -> float:
    """Return the sum of the lanes."""
    return np.asarray(x).sum()


def largest(x: Lanes) -> float:
    """Return the largest of the lanes."""
    return np.asarray(x).max()


def bits_and(x: Lanes, mask: int) -> Lanes:
    """Treat the bits of each float as a whole number, and return the floats whose bits are `x & mask`."""
    return (x.view(np.uint64) & np.uint64(mask)).view(float)


def bits_or(x: Lanes, mask: int) -> Lanes:
    """As `bits_and`, for `x | mask`."""
    return (x.view(np.uint64) | np.uint64(mask)).view(float)


def bits_left(x: Lanes, count: int) -> Lanes:
    """As `bits_and`, for `x << count`."""
    return (x.view(np.uint64) << np.uint64(count)).view(float)


def bits_right(x: Lanes, count: int) -> Lanes:
    """As `bits_and`, for `x >> count`."""
    return (x.view(np.uint64) >> np.uint64(count)).view(float)
