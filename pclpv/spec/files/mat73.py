"""The variables of a MATLAB file saved with -v7.3, which is HDF5 with every array transposed."""

import io
import math
from functools import partial
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import Place
from pclpv.spec.files.contents import Variable
from pclpv.spec.files.guards import extra_module, unless_damaged

_NUMERIC = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def read_mat73(data: io.BytesIO, place: Place) -> dict[str, Variable]:
    h5py = extra_module("h5py", "a MATLAB -v7.3 file", "save it with save(..., '-v7')", place)
    with unless_damaged(place, "this -v7.3 file is damaged", "Save it again, or with save(..., '-v7')."):
        return {name: _variable(item) for name, item in _members(h5py.File(data, "r")).items()}


def _members(group: Any) -> dict[str, Any]:
    """A group's members, without MATLAB's #refs# and #subsystem#, or links, which could lead to other files."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


def _class_of(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _variable(item: Any) -> Variable:
    name, is_group = _class_of(item), not hasattr(item, "dtype")
    if item.attrs.get("MATLAB_empty"):
        return Variable("array", (0, 0), partial(np.zeros, (0, 0)))
    if name == "char":
        return Variable("text")
    if name not in (*_NUMERIC, "cell", "struct", ""):
        return Variable(f"{name} object")
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        return Variable("array", shape, partial(_dense, item, shape))
    if is_group:
        return _struct(_members(item))
    if item.dtype.kind == "O":
        return Variable("cell", item.shape[::-1], partial(_cells, item))
    return Variable("array", item.shape[::-1], lambda: _values(item).T)


def _struct(members: dict[str, Any]) -> Variable:
    """A struct, or a cell for an array of structs, which MATLAB saves with each field as a cell of no class."""
    cells = [item for item in members.values() if hasattr(item, "dtype") and item.dtype.kind == "O"]
    if not cells or any(map(_class_of, cells)):
        return Variable("struct", (1, 1), lambda: {name: _variable(item) for name, item in members.items()})

    def structs() -> list[Variable]:
        records = zip(*map(_cells, members.values()), strict=True)
        return [Variable("struct", (1, 1), partial(dict, zip(members, record, strict=True))) for record in records]

    return Variable("cell", cells[0].shape[::-1], structs)


def _cells(item: Any) -> list[Variable]:
    if item.size > limits.TABLE_POINTS:  # each is slow to open
        raise ValueError(f"it has {item.size:,} cells and the limit is {limits.TABLE_POINTS:,}")
    file = item.file
    return [_variable(file[reference]) for reference in _values(item).T.flat]


def _values(item: Any) -> Array:
    if item.external or item.is_virtual:
        raise ValueError("its values are kept in another file")
    if (size := math.prod(item.shape) * item.dtype.itemsize) > limits.EXPANDED_BYTES:
        raise ValueError(f"it expands to {size:,} bytes and the limit is {limits.EXPANDED_BYTES:,}")
    return np.asarray(item[()])


def _dense(group: Any, shape: tuple[int, int]) -> Array:
    parts, dense = {name: _values(item).ravel() for name, item in _members(group).items()}, np.zeros(shape)
    if "data" in parts:  # a zero matrix has none
        dense[parts["ir"], np.repeat(np.arange(shape[1]), np.diff(parts["jc"].astype(int)))] = parts["data"]
    return dense
