"""This module reads HDF5 files, and NetCDF-4, which is HDF5 with named dimensions.

An HDF5 file can name other files in three ways: by external links, external storage and virtual datasets.
Those would be files of the server's, so none of them is followed.
"""

from contextlib import suppress
from functools import partial
from typing import IO, Any

import h5py
import numpy as np

from d1index.web.opendap.dataset import Array, Dataset, Selection, Variable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS", "_nc3_strict"}
_BOOKKEEPING |= {"_Netcdf4Dimid", "_Netcdf4Coordinates", "_NCProperties"}
_ONLY_A_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"
# NetCDF-4 puts this before the name of a variable that is named like a dimension and is not its coordinate.
_NOT_A_COORDINATE = "_nc4_non_coord_"


def has_signature(file: IO[bytes], size: int) -> bool:
    """Look at the start, and after each length that a block of the user's own may have."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(_SIGNATURE)) == _SIGNATURE:
            return True
        offset = 2 * offset or 512
    return False


def open_hdf5(file: IO[bytes]) -> Dataset:
    """Read the structure of a file. h5py raises errors of many kinds if it is damaged."""
    root = h5py.File(file, "r")
    dataset = Dataset(attributes=_attributes(root))
    arrays: dict[str, h5py.Dataset] = {}

    def note(path: str | bytes, item: Any) -> None:
        path = path.decode(errors="replace") if isinstance(path, bytes) else path
        if isinstance(item, h5py.Group):
            dataset.attributes |= {f"{path}/{name}": value for name, value in _attributes(item).items()}
        elif isinstance(item, h5py.Dataset):
            if cause := _why_unfit(item):
                dataset.left_out.append(f"{path}: {cause}")
            else:
                arrays[path] = item

    # This follows hard links only.
    root.visititems(note)
    dimensions = _dimension_names(arrays)
    lengths: dict[str, int] = {}
    for path, array in arrays.items():
        for name, length, longest in zip(dimensions[path], array.shape, array.maxshape, strict=True):
            lengths[name] = max(lengths.get(name, 0), length)
            if longest is None and array.is_scale:
                dataset.unlimited_dimension = dataset.unlimited_dimension or name
    for path, array in arrays.items():
        label = array.attrs.get("NAME") if array.is_scale else None
        if isinstance(label, bytes) and label.startswith(_ONLY_A_DIMENSION):
            continue
        shape = tuple(lengths[name] for name in dimensions[path])
        name = path.replace(_NOT_A_COORDINATE, "")
        dataset.variables.append(
            Variable(name, array.dtype, dimensions[path], shape, _attributes(array), partial(_read, array))
        )
    return dataset


def _why_unfit(array: h5py.Dataset) -> str | None:
    if array.is_virtual or array.external:
        return "its values are in other files"
    if array.shape is None:
        return "it has no values"
    with suppress(TypeError):
        if (array.dtype.kind in "biuf" and array.dtype.itemsize <= 8) or h5py.check_string_dtype(array.dtype):
            return None
    return "DAP2 has no such type"


def _dimension_names(arrays: dict[str, h5py.Dataset]) -> dict[str, tuple[str, ...]]:
    """Return each array's dimensions. An axis without a name shares one with other axes of its length."""
    scales = {array.id: path for path, array in arrays.items() if array.is_scale}
    by_number = {
        int(arrays[path].attrs["_Netcdf4Dimid"]): path
        for path in scales.values()
        if "_Netcdf4Dimid" in arrays[path].attrs
    }
    unnamed: dict[tuple[int, int], str] = {}
    found = {}
    for path, array in arrays.items():
        # HDF5 cannot attach a scale to a scale, so NetCDF-4 numbers the dimensions of such a variable.
        numbers = array.attrs.get("_Netcdf4Coordinates", ()) if array.is_scale else ()
        names: list[str] = []
        for axis, length in enumerate(array.shape):
            if len(numbers) == array.ndim:
                name = by_number.get(int(numbers[axis]))
            elif array.is_scale:
                name = path if array.ndim == 1 else None
            else:
                name = scales.get(array.dims[axis][0].id) if len(array.dims[axis]) else None
            repeats = array.shape[:axis].count(length)
            names.append(name or unnamed.setdefault((length, repeats), f"phony_dim_{len(unnamed)}"))
        found[path] = tuple(names)
    return found


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        if name not in _BOOKKEEPING:
            # h5py cannot read attributes of some types, and DAP2 could not carry those.
            with suppress(TypeError, OSError):
                value = item.attrs[name]
                found[str(name)] = "" if isinstance(value, h5py.Empty) else value
    return found


def _read(array: h5py.Dataset, wanted: Selection) -> Array:
    values = np.asarray(array[tuple(slice(r.start, r.stop, r.step) for r in wanted)], array.dtype)
    shape = tuple(map(len, wanted))
    if values.shape == shape:
        return values
    # A variable may have been written less far along an unlimited dimension than another one.
    padded = np.full(shape, b"" if array.dtype.kind in "OS" else array.fillvalue, array.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded
