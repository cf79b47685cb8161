"""This module turns a dataset and a constraint expression into DAP2's three responses.

pydap parses the slices, and writes the DDS and the numbers. Attributes and texts are written here, because
pydap rounds the first to six digits, which breaks `_FillValue`, and takes only ASCII for the second.
"""

import math
import re
import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydap.exceptions import ConstraintExpressionError
from pydap.lib import NUMPY_TO_DAP2_TYPEMAP
from pydap.model import BaseType, DatasetType
from pydap.parsers import parse_hyperslab
from pydap.responses.dds import dds
from pydap.responses.dods import dods

from d1index.web.opendap.dataset import Array, Dataset, Selection, Variable
from d1index.web.opendap.messages import Refusal, quoted

# The netCDF library reads DAP2's unsigned types as signed, and DAP2 has none of 64 bits. So each number is
# sent in a signed or floating type that holds it. Any type that is not listed is sent as Float64.
_SENT_AS = {"b1": "i2", "i1": "i2", "u1": "i2", "i2": "i2", "u2": "i4", "i4": "i4", "f2": "f4", "f4": "f4"}
_TEXT = np.dtype("S1")
# A variable of up to this many values may be read just to describe it.
_SMALL = 100_000
_PROJECTION = re.compile(r"([^\[\]]+)((?:\[[0-9]{1,19}(?::[0-9]{1,19}){0,2}\])*)")


class _Names:
    """This gives each name one that every DAP2 client can parse, and never the same one twice."""

    def __init__(self) -> None:
        self._given: dict[str, str] = {}
        self._taken: set[str] = set()

    def __getitem__(self, name: str) -> str:
        if name not in self._given:
            plain = re.sub(r"[^\w-]", "_", name, flags=re.ASCII) or "_"
            while plain in self._taken:
                plain += "_"
            self._given[name] = plain
            self._taken.add(plain)
        return self._given[name]


def respond(dataset: Dataset, file_name: str, response: str, constraint: str, limit: int) -> Iterator[bytes]:
    """Yield the `das`, `dds` or `dods` response. Raises `Refusal`, as for more data than `limit` bytes."""
    _leave_out_small_inexact(dataset)
    # Variables and dimensions share their names, so that a coordinate keeps the name of its dimension.
    names = _Names()
    variables = {names[variable.name]: variable for variable in dataset.variables}
    if response == "das":
        yield "".join(_das(dataset, variables, names)).encode()
        return
    chosen = _choose(variables, constraint)
    described = DatasetType(_Names()[file_name])
    for name, wanted in chosen.items():
        variable = variables[name]
        stand_in = np.broadcast_to(np.zeros((), _sent_type(variable.dtype)), tuple(map(len, wanted)))
        dimensions = [names[dimension] for dimension in variable.dimensions[: len(wanted)]]
        described[name] = BaseType(name, stand_in, dims=dimensions)
    yield "".join(dds(described)).encode()
    if response == "dds":
        return
    _check_size(sum(_least_size(variables[name], wanted) for name, wanted in chosen.items()), limit)
    yield b"Data:\n"
    size = 0
    for name, wanted in chosen.items():
        for chunk in _encoded(name, variables[name], wanted):
            # How long texts are is known only once they are read.
            size += len(chunk)
            _check_size(size, limit)
            yield chunk


def _sent_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return _TEXT if dtype.kind in "SUO" else np.dtype(_SENT_AS.get(f"{dtype.kind}{dtype.itemsize}", "f8"))


def _is_characters(variable: Variable) -> bool:
    """Say whether the last dimension runs along the letters of a text, as in a NetCDF `char` array."""
    return variable.dtype == _TEXT and bool(variable.shape)


def _whole(variable: Variable) -> Selection:
    return tuple(map(range, variable.shape[:-1] if _is_characters(variable) else variable.shape))


def _choose(variables: Mapping[str, Variable], constraint: str) -> dict[str, Selection]:
    """Return what the constraint asks for of each variable, in the order of the file."""
    if not constraint:
        return {name: _whole(variable) for name, variable in variables.items()}
    chosen = {}
    for projection in constraint.replace(" ", "").split(","):
        found = _PROJECTION.fullmatch(projection)
        if not found or re.search("[&()=<>]", projection):
            raise Refusal(400, f"{projection[:100]!r} is not a variable with slices, such as t[0:2:10][5].")
        if found[1] not in variables:
            raise Refusal(400, f"The file has no variable {found[1][:100]!r}.")
        whole = _whole(variables[found[1]])
        try:
            slices = parse_hyperslab(found[2])
        except ConstraintExpressionError as error:
            raise Refusal(400, str(error)) from None
        fits = all(s.step and s.start < s.stop <= len(axis) for s, axis in zip(slices, whole, strict=False))
        if not fits or len(slices) > len(whole):
            shape = "".join(f"[{len(axis)}]" for axis in whole) or "that of one value"
            raise Refusal(400, f"{projection[:100]!r} does not fit the variable's shape, {shape}.")
        # A stride beyond the axis selects one index, and may be too large for numpy.
        sliced = [range(s.start, s.stop, min(s.step, s.stop)) for s in slices]
        chosen[found[1]] = (*sliced, *whole[len(slices) :])
    return {name: chosen[name] for name in variables if name in chosen}


def _least_size(variable: Variable, wanted: Selection) -> int:
    width = variable.shape[-1] if _is_characters(variable) else variable.dtype.itemsize
    return math.prod(map(len, wanted)) * max(4, width, _sent_type(variable.dtype).itemsize)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise Refusal(
            413,
            f"That is {size:,} bytes or more, and the limit for one request is {limit:,}. "
            "Ask for it in slices, or download the file.",
        )


def _encoded(name: str, variable: Variable, wanted: Selection) -> Iterator[bytes]:
    selection = (*wanted, range(variable.shape[-1])) if _is_characters(variable) else wanted
    shape = tuple(map(len, selection))
    values = variable.read(selection) if all(shape) else np.zeros(shape, variable.dtype)
    if _is_characters(variable):
        values = (
            np.ascontiguousarray(values).view(f"S{shape[-1]}") if shape[-1] else np.zeros(shape[:-1], "S")
        )
    if _sent_type(variable.dtype) == _TEXT:
        encoded = bytearray(struct.pack(">i", values.size) if wanted else b"")
        for value in values.flat:
            text = _text(value).encode()
            encoded += struct.pack(">i", len(text)) + text + bytes(-len(text) % 4)
        yield bytes(encoded)
    elif _would_round(variable, values):
        raise Refusal(422, f"{name} has 64-bit integers that DAP2 would round. Download the file.")
    else:
        # pydap encodes an array one row at a time, so it gets a single row.
        sent = values.astype(_sent_type(variable.dtype)).reshape((1, values.size) if wanted else ())
        yield from dods(BaseType(name, sent))


def _is_wide(variable: Variable) -> bool:
    return variable.dtype.kind in "iu" and variable.dtype.itemsize == 8


def _would_round(variable: Variable, values: Array) -> bool:
    """Say whether Float64 cannot hold one of these values. A fill value is rounded with its attribute."""
    if not _is_wide(variable):
        return False
    default_fill = values.dtype.type(-(2**63) + 2 if values.dtype.kind == "i" else 2**64 - 2)
    is_fill = values == np.ravel(variable.attributes.get("_FillValue", default_fill))[0]
    with np.errstate(invalid="ignore"):
        is_rounded = values.astype("f8").astype(values.dtype) != values
    return bool(np.any(is_rounded & ~is_fill))


def _leave_out_small_inexact(dataset: Dataset) -> None:
    """The netCDF library fetches all small variables at once, so refusing one would fail them all."""
    for variable in list(filter(_is_wide, dataset.variables)):
        is_small = 0 < math.prod(variable.shape) <= _SMALL
        if is_small and _would_round(variable, variable.read(_whole(variable))):
            dataset.variables.remove(variable)
            dataset.left_out.append(f"{variable.name}: DAP2 would round its 64-bit integers")


def _das(dataset: Dataset, variables: Mapping[str, Variable], names: _Names) -> Iterator[str]:
    yield "Attributes {\n"
    for name, variable in variables.items():
        attributes = dict(variable.attributes)
        if name != variable.name:
            attributes["original_name"] = variable.name
        if _is_characters(variable):
            # With these the netCDF library turns the texts into the same array of characters again.
            letters = names[variable.dimensions[-1]]
            attributes |= {"DODS.strlen": np.int32(variable.shape[-1]), "DODS.dimName": letters}
        elif variable.dtype.kind in "SO":
            # Without this the netCDF library cuts every text at 64 bytes.
            attributes["DODS.strlen"] = np.int32(_longest_text(variable))
        yield from _container(name, attributes)
    left_out = {"variables_left_out": "; ".join(dataset.left_out)} if dataset.left_out else {}
    yield from _container("NC_GLOBAL", dataset.attributes | left_out)
    if dataset.unlimited_dimension:
        yield from _container("DODS_EXTRA", {"Unlimited_Dimension": names[dataset.unlimited_dimension]})
    yield "}\n"


def _longest_text(variable: Variable) -> int:
    """Return the width to declare for a variable's texts. Only a small variable is read to find it."""
    if variable.dtype.kind == "S":
        return variable.dtype.itemsize
    if not 0 < math.prod(variable.shape) <= _SMALL:
        return 1024
    return max(1, *(len(_text(value).encode()) for value in variable.read(_whole(variable)).flat))


def _container(name: str, attributes: Mapping[str, Any]) -> Iterator[str]:
    yield f"    {name} {{\n"
    names = _Names()
    for key, value in attributes.items():
        values = np.ravel(value)
        if not values.size:
            continue
        if values.dtype.kind in "biuf":
            sent = values.astype(_sent_type(values.dtype))
            kind, texts = NUMPY_TO_DAP2_TYPEMAP[sent.dtype.char], [_number(each) for each in sent]
        elif all(isinstance(each, str | bytes) for each in values):
            kind, texts = "String", [quoted(_text(each)) for each in values]
        else:
            continue
        label = key if key in ("DODS.strlen", "DODS.dimName") else names[key]
        yield f"        {kind} {label} {', '.join(texts)};\n"
    yield "    }\n"


def _number(value: Any) -> str:
    # Nine digits would do for a Float32, but some clients compare `_FillValue` after reading it as a double.
    text = repr(value.item())
    return {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}.get(text, text)


def _text(value: str | bytes) -> str:
    content = value.encode(errors="surrogateescape") if isinstance(value, str) else bytes(value)
    content = content.partition(b"\0")[0]
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
