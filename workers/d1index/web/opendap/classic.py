"""This module reads NetCDF's classic, 64-bit offset and 64-bit data formats.

The netCDF library needs a file's path and scipy needs all of its bytes, while a member may be an object in
a bucket. Here only the header and the ranges that are asked for are read.
"""

import math
from functools import partial
from typing import IO, Any

import numpy as np

from d1index.web.opendap.dataset import Array, Dataset, Selection, Variable

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

_TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), 1))
# A span of the file is read in one go if it is this small, or if it is dense and not too large.
_SMALL_SPAN = 2**16
_LARGEST_SPAN = 2**24
_LEAST_DENSITY = 1 / 16


class _Header:
    """This reads the header of a classic netCDF file, whose version sets the widths of its numbers."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        file.seek(0)
        self._file, self._size, version = file, size, file.read(4)[3]
        self.count_width = 8 if version == 5 else 4
        self.offset_width = 4 if version == 1 else 8

    def padded(self, size: int) -> bytes:
        if self._file.tell() + size > self._size:
            raise ValueError("its header is cut short")
        return self._file.read(size + -size % 4)[:size]

    def number(self, width: int | None = None) -> int:
        return int.from_bytes(self.padded(width or self.count_width))

    def name(self) -> str:
        return self.padded(self.number()).decode(errors="replace")

    def dtype(self) -> np.dtype[Any]:
        if (code := self.number(4)) not in _TYPES:
            raise ValueError(f"its header names the unknown type {code}")
        return np.dtype(_TYPES[code])

    def entries(self) -> range:
        """Pass over a list's tag, and return a range as long as the list."""
        self.number(4)
        return range(self.number())

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self.entries():
            name, dtype = self.name(), self.dtype()
            content = self.padded(self.number() * dtype.itemsize)
            found[name] = content if dtype.kind == "S" else np.frombuffer(content, dtype)
        return found


def open_classic(file: IO[bytes], size: int) -> Dataset:
    """Read the header of a file of `size` bytes. Raises ValueError or LookupError if it is damaged."""
    header = _Header(file, size)
    records = header.number()
    dimensions = [(header.name(), header.number()) for _ in header.entries()]
    dataset = Dataset(attributes=header.attributes())
    dataset.unlimited_dimension = next((name for name, length in dimensions if not length), None)
    declared = []
    for _ in header.entries():
        name = header.name()
        axes = [dimensions[header.number()] for _ in range(header.number())]
        attributes, dtype, _stated_size = header.attributes(), header.dtype(), header.number()
        declared.append((name, axes, attributes, dtype, header.number(header.offset_width)))

    # A record holds one slab of each variable whose first dimension is unlimited, which has length 0 here.
    slabs = {
        start: dtype.itemsize * math.prod(length for _, length in axes[1:])
        for _, axes, _, dtype, start in declared
        if axes and not axes[0][1]
    }
    record_size = sum(slab + (-slab % 4 if len(slabs) > 1 else 0) for slab in slabs.values())
    if records == 256**header.count_width - 1:
        # The file was written as a stream, so only its size tells how many records it has.
        records = (size - min(slabs)) // record_size if record_size else 0

    for name, axes, attributes, dtype, start in declared:
        shape = tuple(length or records for _, length in axes)
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        if axes and not axes[0][1]:
            strides[0] = record_size
        read = partial(_read, file, start, dtype, strides)
        dataset.variables.append(Variable(name, dtype, tuple(n for n, _ in axes), shape, attributes, read))
    return dataset


def _read(file: IO[bytes], start: int, dtype: np.dtype[Any], strides: list[int], wanted: Selection) -> Array:
    shape = [len(indexes) for indexes in wanted]
    steps = [indexes.step * stride for indexes, stride in zip(wanted, strides, strict=True)]
    span = dtype.itemsize + sum((count - 1) * step for count, step in zip(shape, steps, strict=True))
    is_dense = math.prod(shape) * dtype.itemsize >= span * _LEAST_DENSITY
    if span > _SMALL_SPAN and (span > _LARGEST_SPAN or not is_dense):
        axis = next(axis for axis, count in enumerate(shape) if count > 1)
        halves = wanted[axis][: shape[axis] // 2], wanted[axis][shape[axis] // 2 :]
        parts = [(*wanted[:axis], half, *wanted[axis + 1 :]) for half in halves]
        return np.concatenate([_read(file, start, dtype, strides, part) for part in parts], axis)
    file.seek(start + sum(indexes.start * stride for indexes, stride in zip(wanted, strides, strict=True)))
    content = file.read(span)
    if len(content) < span:
        raise ValueError("it ends before its data does")
    return np.ndarray(shape, dtype, content, strides=steps).copy()
