"""The variables of a MATLAB file.

SciPy decodes them. Their headers are listed here, because its own listing fails on strings and objects, and does not
tell what a compressed variable expands to.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.errors import Place
from pclpv.spec.files.contents import Variable, cell
from pclpv.spec.files.guards import require_size, unless_damaged
from pclpv.spec.files.mat73 import read_mat73

_FILE_HEADER = 128  # bytes
_VARIABLE_HEADER = 1024  # ample for its dimensions, name and class
_COMPRESSED = 15
_CELL, _STRUCT, _OBJECT, _TEXT, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 16, 17  # the other classes are numeric


def read_mat(data: io.BytesIO, place: Place) -> dict[str, Variable]:
    import scipy.io  # slow, and needed only here

    remedy = "Save it again with save(..., '-v7')."
    if data.getvalue().startswith((b"# ", b"Octave-", b"\x89HDF", b"\x1f\x8b")):
        raise place.error("this file is in one of Octave's own formats", remedy)
    with unless_damaged(place, "this is not a .mat file, or it is damaged", remedy):
        generation, _ = scipy.io.matlab.matfile_version(data)
        if generation == 0:  # -v4: plain matrices, never compressed
            return {name: _decoded(value) for name, value in scipy.io.loadmat(data).items()}
        if generation == 1:
            return dict(_listed(data.getvalue(), place))
    return read_mat73(data, place)


def _elements(data: memoryview, order: str, padded: bool) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each tagged element."""
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # up to four bytes share the tag's eight
            yield kind & 0xFFFF, data[start + 4 : start + 4 + (kind >> 16)]
            start += 8
        else:
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (-size % 8 if padded else 0)
    if start > len(data) and not padded:
        raise ValueError("it ends early")


def _listed(file: bytes, place: Place) -> Iterator[tuple[str, Variable]]:
    order = "<" if file[_FILE_HEADER - 2 : _FILE_HEADER] == b"IM" else ">"
    for kind, content in _elements(memoryview(file)[_FILE_HEADER:], order, padded=False):
        name, variable = _variable(file[:_FILE_HEADER], order, kind, content, place)
        if name:  # the workspace that objects refer to has none
            yield name, variable


def _variable(header: bytes, order: str, kind: int, content: memoryview, place: Place) -> tuple[str, Variable]:
    """The name and the Variable of one element of the file, from its header alone."""

    def expanded(size: int) -> bytes:
        if kind == _COMPRESSED:
            return zlib.decompressobj().decompress(content, size)
        return struct.pack(f"{order}II", kind, len(content)) + content[: size - 8]

    opening = expanded(_VARIABLE_HEADER)
    size = 8 + struct.unpack_from(f"{order}I", opening, 4)[0]
    flags, *parts = (bytes(part) for _, part in _elements(memoryview(opening)[8:], order, padded=True))
    family = struct.unpack_from(f"{order}I", flags)[0] & 0xFF
    if family == _OPAQUE:
        return parts[0].decode("latin-1"), _object(parts[2].decode("latin-1"))
    shape, name = tuple(np.frombuffer(parts[0], f"{order}i4").tolist()), parts[1].decode("latin-1")

    def load() -> Any:
        import scipy.io

        require_size(size, limits.EXPANDED_BYTES, "bytes once expanded", replace(place, key=name))
        require_size(math.prod(shape), limits.VALUES, "values", replace(place, key=name))
        with warnings.catch_warnings(action="ignore"):  # about objects, which are never used
            return _decoded(scipy.io.loadmat(io.BytesIO(header + expanded(size)))[name]).content

    if family == _OBJECT:
        return name, _object(parts[2].decode("latin-1"))
    if family in (_TEXT, _FUNCTION):
        return name, Variable("text" if family == _TEXT else "function")
    return name, Variable({_CELL: "cell", _STRUCT: _struct_kind(shape)}.get(family, "array"), shape, load)


def _struct_kind(shape: tuple[int, ...]) -> str:
    """The kind of a struct of this shape. An array of structs is treated as a cell of them."""
    return "struct" if math.prod(shape) == 1 else "cell"


def _object(class_name: str) -> Variable:
    return Variable(f"{class_name} object")


def _decoded(value: Any) -> Variable:
    """A Variable from the value that SciPy loaded."""
    from scipy.io import matlab

    if hasattr(value, "toarray"):
        return Variable("array", value.shape, value.toarray)
    if isinstance(value, matlab.MatlabOpaque):
        *_, class_name = (part for part in value.item(0) if isinstance(part, bytes | str))
        return _object(class_name.decode("latin-1") if isinstance(class_name, bytes) else class_name)
    if isinstance(value, matlab.MatlabObject):
        return _object(value.classname)
    if isinstance(value, matlab.MatlabFunction):
        return Variable("function")
    if value is None or value.dtype.kind == "O" and value.size and value.flat[0] is None:  # it has no fields
        return Variable("struct", (1, 1), dict)
    if value.dtype.names:
        structs = [Variable("struct", (1, 1), _fields_of(item)) for item in value.flat]
        return structs[0] if _struct_kind(value.shape) == "struct" else cell(value.shape, structs)
    if value.dtype.kind == "O":
        return Variable("cell", value.shape, lambda: [_decoded(item) for item in value.flat])
    return Variable("text") if value.dtype.kind in "US" else Variable("array", value.shape, value.view)


def _fields_of(record: Any) -> Any:
    return lambda: {name: _decoded(record[name]) for name in record.dtype.names}
