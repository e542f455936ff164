"""Matrices and trims at a set of parameter values, from CSV, Excel, NumPy or MATLAB files, or inline."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pclpv.base import limits
from pclpv.base.errors import Place, shorten
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.syntax.text import read_bytes
from pclpv.spec.tables.arrays import from_arrays
from pclpv.spec.tables.columns import from_columns
from pclpv.spec.tables.contents import Contents
from pclpv.spec.tables.fitting import Fit, Residual
from pclpv.spec.tables.mat import read_mat
from pclpv.spec.tables.plain import read_inline, read_npz
from pclpv.spec.tables.request import Request
from pclpv.spec.tables.sheets import locate
from pclpv.spec.tables.table import Table

__all__ = ["Fit", "Residual", "Table", "open_arrays", "read_table"]

_ARRAY_READERS = {".npz": read_npz, ".mat": read_mat}


def read_table(
    node: Node,
    parameters: list[str],
    folder: Path,
    *,
    picks: Mapping[str, Node] = {},
    axes: Mapping[str, Node] = {},
    fit: Node | None = None,
    vectors: Mapping[str, Node] = {},
    lacking: Sequence[str] = (),
    states: Sequence[str] = (),
) -> Table:
    """The table that the node names or holds.

    `picks`, `axes` and `vectors` name the arrays or columns of matrices, parameters and trims; `fit` is an order.

    `lacking` has those of A and B that the spec does not give. With no parameters, the table is one operating point.
    """
    if fit and not parameters:
        raise fit.error("a fit needs a parameter", "Declare the parameters along which the plant is tabulated.")
    request = Request(parameters, picks, axes, vectors, _order(fit) if fit else None, list(lacking), list(states))
    if isinstance(node.value, dict):
        table = from_arrays(Contents(read_inline(node, request), node.place, "inline"), request)
    else:
        path, page = locate(node, folder)
        contents = open_arrays(path, node)
        table = from_arrays(contents, request) if contents else from_columns(path, page, request)
    sources = {label: request.name_of(source) for label, source in vectors.items()}
    return replace(table, sources=sources, order=request.order, place=(fit or node).place)


def open_arrays(path: Path, node: Node) -> Contents | None:
    """What a .npz or .mat file holds. Any other file is taken for a sheet, and gives None."""
    suffix, place = path.suffix.lower(), Place(str(path))
    if suffix in (".npy", ".pkl", ".pickle", ".h5", ".hdf5"):
        raise node.error(f"{suffix} files are not read", "Save the table as .csv, .xlsx, .npz or .mat.")
    if suffix not in _ARRAY_READERS:
        return None
    return Contents(_ARRAY_READERS[suffix](io.BytesIO(read_bytes(path, limits.FILE_BYTES)), place), place, suffix)


def _order(node: Node) -> int:
    text = node.text("a whole number").removesuffix(".0")
    if text not in map(str, range(limits.ORDER + 1)):
        raise node.error(f"{shorten(text)} is not an order", f"Use a whole number from 0 to {limits.ORDER}, such as 2.")
    return int(text)
