"""Matrices on a rectangular grid of parameter values, from CSV, NumPy or MATLAB files, or inline."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place, suggest
from pclpv.chaos.laws import Law
from pclpv.functions.expression import hat
from pclpv.functions.features import Feature
from pclpv.model.plant import MATRICES
from pclpv.spec.nodes import Node
from pclpv.spec.sheets import Sheet, locate, read_sheet
from pclpv.spec.tables.fitting import Fit
from pclpv.spec.text import read_bytes

_ENTRY = re.compile(rf"({'|'.join(MATRICES)})_?([1-9][0-9]{{0,3}})_([1-9][0-9]{{0,3}})", re.IGNORECASE)
_LIKE_AN_ENTRY = re.compile(rf"({'|'.join(MATRICES)})[_(\[]?[0-9]+[_,.]?[0-9]+[)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Rising axes by parameter name, and matrices of shape (*grid, rows, columns)."""

    axes: dict[str, Array]
    matrices: dict[str, Array]
    vectors: dict[str, Array] = field(default_factory=dict)
    points: Array | None = None  # (k, d) if scattered; `axes` then holds its columns

    def fitted(self, names: list[str], low: Array, high: Array, laws: Sequence[Law]) -> Fit:
        raise InputError("this table is a grid", "Remove table_fit.")

    def features(self, names: list[str]) -> list[Feature]:
        """The weights of multilinear interpolation, one for each grid point."""
        hats = [[hat(names.index(name), knots, k) for k in range(len(knots))] for name, knots in self.axes.items()]
        corners = np.ndindex(*map(len, hats))
        return [Feature((0,) * len(names), tuple(row[k] for row, k in zip(hats, at, strict=True))) for at in corners]

    def plain(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in (self.axes | self.matrices).items()}


def read_table(
    node: Node,
    parameters: list[str],
    folder: Path,
    *,
    picks: Mapping[str, Node] = {},
    axes: Mapping[str, Node] = {},
    fit: Node | None = None,
    vectors: Mapping[str, Node] = {},
) -> Table:
    for asked in (*picks.values(), *axes.values(), *vectors.values(), *([fit] if fit else [])):
        raise asked.error("this is not supported with a table", "Remove it.")
    if isinstance(node.value, dict):
        for key, item in node.value.items():
            if key not in (*parameters, *MATRICES):
                raise item.error("this is neither a parameter nor a matrix", suggest(key, [*parameters, *MATRICES]))
        return _from_arrays({key: _inline(item) for key, item in node.value.items()}, parameters, node.place, False)
    path = locate(node, folder)
    suffix, place = path.suffix.lower(), Place(str(path))
    if suffix in (".npz", ".mat"):
        load = _load_npz if suffix == ".npz" else _load_mat
        data = io.BytesIO(read_bytes(path, limits.FILE_BYTES))
        return _from_arrays(load(data, [*parameters, *MATRICES], place), parameters, place, suffix == ".mat")
    if suffix in (".xlsx", ".xls", ".ods", ".npy", ".pkl", ".pickle"):
        raise node.error(f"{suffix} files are not read", "Save the table as .csv, .npz or .mat.")
    return _from_sheet(
        read_sheet(path, lambda cell: bool(_LIKE_AN_ENTRY.fullmatch(cell)), "columns such as A1_1"), parameters
    )


def _inline(node: Node) -> Array:
    try:
        return np.array(node.plain(), dtype=float)
    except (TypeError, ValueError):
        raise node.error("this is not a rectangular array of numbers", "Give every row the same length.") from None


def _require_size(count: int, limit: int, what: str, place: Place) -> None:
    if count > limit:
        raise place.error(f"the table has {count:,} {what} and the limit is {limit:,}", "Use a coarser grid.")


def _load_npz(data: io.BytesIO, wanted: list[str], place: Place) -> dict[str, Array]:
    if not zipfile.is_zipfile(data):
        raise place.error("this is not a .npz archive", "Write it with numpy.savez.")
    arrays, name = {}, ""
    try:
        with zipfile.ZipFile(data) as archive:
            for member in archive.infolist():
                if (name := member.filename.removesuffix(".npy")) in wanted:
                    _require_size(member.file_size, 8 * limits.VALUES, "bytes", replace(place, key=name))
                    arrays[name] = np.lib.format.read_array(archive.open(member), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise replace(place, key=name).error(
            f"this cannot be read as a numeric array ({error})", "Save plain float arrays; objects are never unpickled."
        ) from None
    return arrays


def _load_mat(data: io.BytesIO, wanted: list[str], place: Place) -> dict[str, Array]:
    import scipy.io  # slow, and needed only here

    remedy = "Save plain double arrays with save(..., '-v7'); take a model apart first with [A,B,C,D] = ssdata(sys)."
    try:
        listed = scipy.io.whosmat(data)
        found = {name for name, _, _ in listed} & set(MATRICES)
        for name, shape, kind in listed:
            if (name in wanted or not found) and not re.fullmatch(r"double|single|logical|u?int\d+", kind):
                raise replace(place, key=name).error(f"a MATLAB {kind} is not supported", remedy)
            _require_size(math.prod(shape) * (name in wanted), limits.VALUES, "values", replace(place, key=name))
        return {name: value for name, value in scipy.io.loadmat(data, variable_names=wanted).items() if name in wanted}
    except InputError:
        raise
    except Exception as error:  # as for a damaged archive; version 7.3 and class objects end here too
        raise place.error(
            f"this .mat file holds something other than plain arrays, or is damaged ({error})", remedy
        ) from None


def _from_arrays(arrays: dict[str, Array], parameters: list[str], place: Place, grid_last: bool) -> Table:
    for name, values in arrays.items():
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise replace(place, key=name).error("not every value is a finite real number", "Replace the others.")
    axes = {}
    for name in (name for name in parameters if name in arrays and name not in MATRICES):
        axes[name] = arrays[name].astype(float).ravel()
        if arrays[name].squeeze().ndim != 1 or len(np.unique(axes[name])) < len(axes[name]):
            raise replace(place, key=name).error(
                "a grid axis must be a vector of at least two different values", "List each grid value once."
            )
    shape = _grid_shape(axes, parameters, place)
    orders = [np.argsort(values) for values in axes.values()]
    grid_last = _ties_go_last({name: arrays[name] for name in MATRICES if name in arrays}, shape, grid_last, place)
    matrices = {
        name: _grid_first(arrays[name].astype(float), shape, grid_last, replace(place, key=name))[np.ix_(*orders)]
        for name in MATRICES
        if name in arrays
    }
    if not matrices:
        raise place.error("the table holds no matrix", f"Name its arrays {', '.join(MATRICES)}.")
    return Table({name: np.sort(values) for name, values in axes.items()}, matrices)


def _grid_shape(axes: dict[str, Array], parameters: list[str], place: Place) -> tuple[int, ...]:
    if not axes:
        raise place.error(
            "the table has no grid values", f"Add them under a parameter's name: {', '.join(parameters)}."
        )
    shape = tuple(map(len, axes.values()))
    _require_size(math.prod(shape), limits.TABLE_POINTS, "grid points", place)
    return shape


def _ties_go_last(matrices: dict[str, Array], shape: tuple[int, ...], usually_last: bool, place: Place) -> bool:
    """An array such as 3×3×3 fits both layouts. It follows the other arrays, or else the habit of the file's format."""
    fits = {name: (M.shape[:-2] == shape, M.shape[2:] == shape) for name, M in matrices.items()}
    shown = {last for first, last in fits.values() if first != last}
    tied = [name for name, both in fits.items() if all(both)]
    if tied and len(shown) > 1:
        raise replace(place, key=tied[0]).error(
            "its grid axes could be the first or the last, and the other arrays differ in this",
            "Lay all the arrays out in the same way.",
        )
    return shown.pop() if len(shown) == 1 else usually_last


def _grid_first(values: Array, shape: tuple[int, ...], grid_last: bool, place: Place) -> Array:
    """NumPy users stack matrices along the first axes and MATLAB users along the last; `grid_last` settles a tie."""
    if values.ndim == 2 and values.size:
        return np.broadcast_to(values, shape + values.shape)
    if values.ndim == len(shape) + 2 and values.size:
        first, last = values.shape[:-2] == shape, values.shape[2:] == shape
        if last and (grid_last or not first):
            return np.moveaxis(values, (0, 1), (-2, -1))
        if first:
            return values
    sizes = ", ".join(map(str, shape))
    raise place.error(
        f"its shape {values.shape} does not fit the grid",
        f"Use ({sizes}, rows, columns) or (rows, columns, {sizes}), with the axes in the order of the parameters.",
    )


def _from_sheet(sheet: Sheet, parameters: list[str]) -> Table:
    header = Place(sheet.file, sheet.header_line)
    axis_columns = {name: k for name in parameters if (k := sheet.find(name)) is not None}
    entry_columns = _entry_columns(sheet, list(axis_columns.values()))
    used = [*axis_columns.values(), *(k for columns in entry_columns.values() for k in columns.ravel())]
    values = np.zeros((len(sheet.rows), len(sheet.header)))
    values[:, used] = sheet.numbers(used)
    axes = {name: np.unique(values[:, k]) for name, k in axis_columns.items()}
    shape = _grid_shape(axes, parameters, header)
    if ignored := [heading for k, heading in enumerate(sheet.header) if heading and k not in used]:
        warnings.warn(f"{header}: ignored the columns {', '.join(map(repr, ignored))}.", stacklevel=2)

    def point(at: tuple[int, ...]) -> str:
        return ", ".join(f"{name} = {knots[k]:.10g}" for (name, knots), k in zip(axes.items(), at, strict=True))

    row_at = np.full(shape, -1)
    for row, (line, _) in enumerate(sheet.rows):
        at = tuple(int(np.searchsorted(axes[name], values[row, k])) for name, k in axis_columns.items())
        if row_at[at] >= 0:
            raise Place(sheet.file, line).error(
                f"the grid point {point(at)} is also on line {sheet.rows[row_at[at]][0]}",
                "Remove one row, or declare the parameter in which they differ.",
            )
        row_at[at] = row
    for missing in np.argwhere(row_at < 0)[:1]:
        raise header.error(f"there is no row for {point(tuple(missing))}", "Add it: the grid must be rectangular.")
    for name in (name for name, knots in axes.items() if len(knots) < 2):
        raise replace(header, key=name).error("the column has one value only", "Tabulate at least two.")
    return Table(axes, {name: values[row_at][..., columns] for name, columns in entry_columns.items()})


def _entry_columns(sheet: Sheet, axes: list[int]) -> dict[str, Array]:
    """For each matrix in the sheet, the column that holds each entry."""
    found: dict[str, dict[tuple[int, int], int]] = {}
    for k, heading in enumerate(sheet.header):
        if match := _ENTRY.fullmatch(heading.split(" ")[0]):
            entries, at = found.setdefault(match[1].capitalize(), {}), (int(match[2]) - 1, int(match[3]) - 1)
            if entries.setdefault(at, k) != k:
                raise Place(sheet.file, sheet.header_line, heading).error("the column appears twice", "Remove one.")
        elif _LIKE_AN_ENTRY.fullmatch(heading.split(" ")[0]) and k not in axes:  # ignoring it would change the plant
            raise Place(sheet.file, sheet.header_line, heading).error(
                "this is not the name of an entry", "Write row and column like A1_1, counting from 1."
            )
    columns = {}
    for name, entries in found.items():
        shape = np.max(list(entries), axis=0) + 1
        for i, j in (at for at in np.ndindex(*shape) if at not in entries):
            raise Place(sheet.file, sheet.header_line, f"{name}{i + 1}_{j + 1}").error(
                f"this entry of the {shape[0]}×{shape[1]} matrix {name} has no column", "Add it, with zeros if need be."
            )
        columns[name] = np.array([entries[i, j] for i, j in np.ndindex(*shape)]).reshape(shape)
    return columns
