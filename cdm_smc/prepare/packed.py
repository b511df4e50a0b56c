"""Rows of floats that are kept compressed, for the long histories that each series of a fleet has.

Packing loses nothing but the sign of a zero. It saves most on values with few decimals or few binary digits, which is
what `rounding.py` makes of noisy ones.
"""

import struct
import zlib
from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np

from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array

#: A chunk begins with its length in bytes.
_LENGTH = struct.Struct("<I")
_MAX_ORDER = 3
_DECIMAL_SCALES = 10.0 ** np.arange(1, 7)


class Packed(Checkpointable):
    """A table that grows at its end. It holds compressed *chunks* of equally many rows, and then some plain rows.

    A checkpoint has the plain rows under the table's own name, and any chunks under that name plus ".packed". So a
    plain array from before format 5 is a table too, which has yet to be packed.
    """

    __slots__ = ("_chunks", "_keep", "_packed_rows", "_plain", "_size")

    def __init__(self, empty: Array, size: int, keep: int | None = None) -> None:
        """The rows are like those of `empty`, and a chunk has `size` of them. With `keep`, only the last are read."""
        self._plain, self._size, self._keep = empty, size, keep
        self._chunks, self._packed_rows = b"", 0

    def __len__(self) -> int:
        held = self._packed_rows + len(self._plain)
        return held if self._keep is None else min(held, self._keep)

    @property
    def plain(self) -> Array:
        """The last rows, which are not packed yet. They may be changed in place."""
        return self._plain

    def append(self, rows: Array) -> None:
        """Add plain rows. Old rows go in whole chunks, so what is held does not depend on how the rows came."""
        self._plain = np.concatenate([self._plain, rows])
        if self._keep is not None and (spare := self._packed_rows + len(self._plain) - self._keep) >= self._size:
            spare -= spare % self._size
            packed = min(spare, self._packed_rows)
            self._chunks = self._chunks[_offsets(self._chunks)[packed // self._size] :]
            self._packed_rows, self._plain = self._packed_rows - packed, self._plain[spare - packed :].copy()

    def replace(self, rows: Array) -> None:
        """Forget all rows, and begin again with these plain ones."""
        self._chunks, self._packed_rows, self._plain = b"", 0, rows.copy()

    def pack(self) -> None:
        """Compress as many of the plain rows as fill whole chunks."""
        if count := len(self._plain) // self._size * self._size:
            chunks = self._plain[:count].reshape(count // self._size, self._size, -1)
            columns = _encoded(chunks.transpose(0, 2, 1).reshape(-1, self._size)).reshape(len(chunks), -1)
            self._chunks = b"".join([self._chunks, *map(_compressed, columns)])
            self._packed_rows, self._plain = self._packed_rows + count, self._plain[count:].copy()

    def rows(self, start: int = 0, stop: int | None = None) -> Array:
        """Return a copy of the rows in a slice. Only the chunks that it touches are unpacked."""
        hidden = self._packed_rows + len(self._plain) - len(self)
        start, stop = (hidden + end for end in slice(start, stop).indices(len(self))[:2])
        plain = self._plain[max(start - self._packed_rows, 0) : max(stop - self._packed_rows, 0)]
        if start >= min(stop, self._packed_rows):
            return plain.copy()
        first, end = start // self._size, -(-min(stop, self._packed_rows) // self._size)
        offsets = _offsets(self._chunks)
        older = _unpacked(self._chunks[offsets[first] : offsets[end]], self._size, self._plain.shape[1:])
        return np.concatenate([older[start - first * self._size : stop - first * self._size], plain])

    def last(self) -> Array:
        """Return the last row."""
        return self._plain[-1] if len(self._plain) else self.rows(-1)[0]

    def state(self) -> dict[str, Array]:
        return {"": self._plain} | ({".packed": np.frombuffer(self._chunks, np.uint8)} if self._chunks else {})

    def restore(self, stored: Mapping[str, Array]) -> None:
        plain = np.array(stored.get("", self._plain), float)
        if plain.ndim != self._plain.ndim or plain.shape[1:] != self._plain.shape[1:]:
            raise ValueError("one of its tables has another shape")
        self._plain, self._chunks = plain, stored[".packed"].tobytes() if ".packed" in stored else b""
        offsets = _offsets(self._chunks)
        for offset in offsets[:-1]:  # Damage is found now, not in the middle of a run.
            _inflated(self._chunks, offset, self._size, plain.shape[1:])
        self._packed_rows = (len(offsets) - 1) * self._size


def _offsets(chunks: bytes) -> list[int]:
    """Return where each chunk begins, and then where the last one ends."""
    offsets, offset, last = [0], 0, len(chunks) - _LENGTH.size
    while offset <= last:
        offsets.append(offset := offset + _LENGTH.size + _LENGTH.unpack_from(chunks, offset)[0])
    if offset != len(chunks):
        raise ValueError("one of its packed tables is cut short")
    return offsets


def _compressed(columns: Array) -> bytes:
    """Return the chunk of some encoded columns."""
    # The search for long matches would find none in noise, and a small window is quicker to set up.
    compressor = zlib.compressobj(wbits=-9, memLevel=5, strategy=zlib.Z_RLE)
    chunk = compressor.compress(columns.tobytes()) + compressor.flush()
    return _LENGTH.pack(len(chunk)) + chunk


def _inflated(chunks: bytes, offset: int, size: int, row_shape: tuple[int, ...]) -> bytes:
    """Return the encoded columns of the chunk at an offset."""
    expected = _layout(size).itemsize * (row_shape[0] if row_shape else 1)
    start, (length,) = offset + _LENGTH.size, _LENGTH.unpack_from(chunks, offset)
    columns = zlib.decompressobj(wbits=-9).decompress(chunks[start : start + length], expected + 1)
    if len(columns) != expected:
        raise ValueError("one of its packed tables has another shape")
    return columns


@lru_cache(maxsize=2)
def _unpacked(chunks: bytes, size: int, row_shape: tuple[int, ...]) -> Array:
    """Return the rows of some chunks. The cache serves a series that reads one table several times in a row."""
    offsets = _offsets(chunks)[:-1]
    inflated = b"".join(_inflated(chunks, offset, size, row_shape) for offset in offsets)
    columns = np.frombuffer(inflated, _layout(size))
    return _decoded(columns).reshape(len(offsets), -1, size).transpose(0, 2, 1).reshape(-1, *row_shape)


@cache
def _layout(size: int) -> np.dtype[np.void]:
    """Return the record of one column in a chunk, before it is compressed.

    The values times `scale` are integers. The `bytes` hold their differences of some `order`, counted from the `first`:
    the lowest byte of each, then the next byte of each, and so on. Most of the higher bytes are 0.
    """
    head = [("scale", "<f8"), ("order", "u1"), ("first", "<i8")]
    return np.dtype([*head, ("bytes", "u1", (8, size)), ("missing", "?", (size,))])


def _encoded(values: Array) -> Array:
    """Return a record for each of some columns, which are [column, row]."""
    count, size = values.shape
    columns = np.zeros(count, _layout(size))
    columns["missing"] = missing = np.isnan(values)
    if missing.any():  # A repeat of the value before takes the least room.
        before = np.maximum.accumulate(np.where(missing, missing.argmin(axis=1)[:, None], np.arange(size)), axis=1)
        values = np.where(missing.all(axis=1)[:, None], 0.0, np.take_along_axis(values, before, axis=1))
    columns["scale"], integers = _as_integers(values)
    columns["first"] = integers[:, 0]
    differences = np.zeros((_MAX_ORDER + 1, count, size), np.int64)
    differences[0] = integers
    for order in range(_MAX_ORDER):  # Integers wrap around, so sums undo these exactly.
        differences[order + 1, :, 1:] = differences[order, :, 1:] - differences[order, :, :-1]
    columns["order"] = orders = 1 + np.frexp(differences[1:])[1].sum(axis=2).argmin(axis=0)  # The fewest digits.
    best = differences[orders, np.arange(count)]
    unsigned = ((best << 1) ^ (best >> 63)).astype("<i8")  # 0, -1, 1, -2 become 0, 1, 2, 3.
    columns["bytes"] = unsigned.view(np.uint8).reshape(count, size, 8).transpose(0, 2, 1)
    return columns


def _decoded(columns: Array) -> Array:
    """Return [column, row] from the records that `_encoded` has made."""
    unsigned = np.ascontiguousarray(columns["bytes"].transpose(0, 2, 1)).view("<u8")[:, :, 0]
    integers = (unsigned >> np.uint64(1)).astype(np.int64) ^ -(unsigned.astype(np.int64) & 1)
    for order in range(_MAX_ORDER):
        if (summed := columns["order"] > order).any():
            integers[summed] = integers[summed].cumsum(axis=1)
    integers += columns["first"][:, None]
    values, scales = integers.view(float).copy(), columns["scale"][:, None]
    np.divide(integers, scales, out=values, where=scales != 0)
    values[columns["missing"]] = np.nan
    return values


def _as_integers(values: Array) -> tuple[Array, Array]:
    """Return for each column a small power of two or ten that turns its values into 64-bit integers, and those.

    Where there is none, the scale is 0 and the integers are the values' bits.
    """
    with np.errstate(all="ignore"):
        fractions, exponents = np.frexp(values)
        digits = (fractions * 2.0**53).astype(np.int64)
        lowest_digits = np.ldexp(digits & -digits, exponents - 53)
        scales = 1 / lowest_digits.min(axis=1, where=values != 0, initial=2.0**1000)
        # Few columns need a full test of a decimal scale, since their last value rules it out.
        last = values[:, -1:]
        untested = (scales[:, None] > _DECIMAL_SCALES) & (np.rint(last * _DECIMAL_SCALES) / _DECIMAL_SCALES == last)
        for place in np.flatnonzero(untested.any(axis=0)):
            if len(tried := np.flatnonzero(untested[:, place])):
                exact = tried[_is_exact(values[tried], _DECIMAL_SCALES[place])]
                scales[exact], untested[exact] = _DECIMAL_SCALES[place], False
        exact = _is_exact(values, scales[:, None])
        integers = np.where(exact[:, None], np.rint(values * scales[:, None]).astype(np.int64), values.view(np.int64))
    return np.where(exact, scales, 0.0), integers


def _is_exact(values: Array, scale: Array) -> Array:
    """Return for each column whether it comes back unchanged from 64-bit integers at this scale."""
    integers = np.rint(values * scale)
    return ((np.abs(integers) < 2.0**62) & (integers / scale == values)).all(axis=1)
