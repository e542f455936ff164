"""Tables as they are saved: picked arrays, structs, cells, -v7.3, workbooks, lost dimensions and scattered points."""

import io
import struct
import sys
import warnings
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import pclpv
from pclpv import InputError
from pclpv.base import limits
from pclpv.base.errors import Place
from pclpv.chaos.askey import Normal, Uniform
from pclpv.functions.features import Features
from pclpv.spec.files import delimited
from pclpv.spec.files.opening import read_column
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.syntax.python_data import from_python
from pclpv.spec.tables.fitting import least_squares
from pclpv.spec.tables.reading import read_table
from pclpv.spec.tables.request import Request
from tests.spec.test_tables import CLEAN, A, B, H, V, mat, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*ignored the columns")

LAST = {"A": A.transpose(2, 3, 0, 1), "B": B.transpose(2, 3, 0, 1)}
CELLS = [row.split(",") for row in CLEAN.splitlines()]
NUMBERS = [CELLS[0], *([float(cell) for cell in row] for row in CELLS[1:])]


def npz(**arrays):
    return saved(np.savez_compressed, **arrays)


def cells(stack, dimensions=2):
    out = np.empty(stack.shape[:dimensions], object)
    for at in np.ndindex(out.shape):
        out[at] = stack[at]
    return out


def structs(**fields):
    out = np.empty((3, 2), [(name, object) for name in fields])
    for name, values in fields.items():
        out[name] = cells(values)
    return out


def mat73(**variables):
    """The layout of MATLAB's HDF5 files."""

    def store(group, name, value, with_class=True):
        if isinstance(value, dict) or getattr(value, "dtype", np.dtype(float)).names:
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value.dtype.names:
                store(item, field, value[field], isinstance(value, dict))
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.zeros((6, 1), np.uint32)), value
        elif scipy.sparse.issparse(value):
            item, kind = group.create_group(name), "double"
            item.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            item.attrs["MATLAB_sparse"] = value.shape[0]
        elif value.dtype == object:
            refs = group.file.require_group("#refs#")
            made = [store(refs, str(len(refs)), part).ref for part in value.flat]
            item, kind = group.create_dataset(name, data=np.array(made, h5py.ref_dtype).reshape(value.shape).T), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip"), "double"
        if with_class:
            item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    out = io.BytesIO()
    with h5py.File(out, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + out.getvalue()[128:]


def opaque(name, class_name):
    """A string or another object as MATLAB appends it to a -v7 file."""

    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    handle = element(6, struct.pack("=II", 13, 0)) + element(5, struct.pack("=ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", class_name))
    body = element(6, struct.pack("=II", 17, 0)) + names + element(14, handle + element(6, bytes(4)))
    packed = zlib.compress(element(14, body))
    return struct.pack("=II", 15, len(packed)) + packed


def workbook(**pages):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for name, rows in pages.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(out)
    return out.getvalue()


@pytest.fixture
def read(write, tmp_path):
    """Also checks that the table's inline form reads back the same."""

    def run(content, suffix="mat", parameters=("V", "h"), page="", fit=None, **asked):
        def node(value):
            return from_python(value, Place("spec.yaml"))

        nodes = {key: {name: node(text) for name, text in group.items()} for key, group in asked.items()}
        kept = {"fit": None if fit is None else node(fit), "vectors": nodes.pop("vectors", {})}
        source = content if isinstance(content, dict) else write(content, f"t.{suffix}").name + page
        table = read_table(node(source), Request(list(parameters), **nodes, **kept), tmp_path)
        again = read_table(node(table.plain()), Request(list(parameters), **kept), tmp_path)
        assert again.plain() == table.plain() and again.matrices.keys() == table.matrices.keys()
        return table

    return run


def is_the_plant(table):
    return table.plain() == {"V": V.tolist(), "h": H.tolist(), "A": A.tolist(), "B": B.tolist()}


@pytest.mark.parametrize("save", [mat, mat73])
def test_matlab_arrays_structs_and_cells_give_one_table(read, save):
    in_lin, (speeds, heights) = {"A": "lin.A", "B": "lin.B"}, np.meshgrid(V, H, indexing="ij")
    assert is_the_plant(read(save(V=V, h=H, **LAST, note="string")))
    assert is_the_plant(read(save(V=V, h=H, A=cells(A), B=cells(B))))
    assert is_the_plant(read(save(V=speeds, h=heights, **LAST)))
    assert is_the_plant(read(save(lin={"V": V, "h": H, **LAST})))
    assert is_the_plant(read(save(h=H, lin={"V": V, **LAST}, other={"A": A}), picks=in_lin))
    assert is_the_plant(read(save(lin=structs(V=speeds, h=heights, A=A, B=B)), picks=in_lin))
    renamed = save(grid={"speed": V}, h=H, V=H, A=A + 1, Ap=LAST["A"], B=LAST["B"])
    assert is_the_plant(read(renamed, picks={"A": "Ap"}, axes={"V": "grid.speed"}))
    sparse = read(save(V=V, h=H, **LAST, C=scipy.sparse.csc_array([[0, 2.0], [3, 0], [0, 0], [4, 5]])))
    assert sparse.matrices["C"][1, 1].tolist() == [[0, 2], [3, 0], [0, 0], [4, 5]]


def test_strings_and_objects_in_a_workspace_are_ignored(read):
    assert is_the_plant(read(mat(V=V, h=H, **LAST) + opaque("title", "string") + opaque("sys", "ss")))
    with pytest.warns(UserWarning, match="K: ignored"):
        assert is_the_plant(read(mat(V=V, h=H, **LAST) + opaque("K", "tf")))


def test_models_get_the_line_that_saves_their_arrays(read):
    with pytest.raises(InputError, match=r"\[A, B, C, D\] = ssdata\(sys\); save"):
        read(mat(V=V) + opaque("sys", "ss"))
    with pytest.raises(InputError, match=r"ssdata\(reshape\(stack\(1, sys\{:\}\), \[3, 2\]\)\)"):
        read(mat73(V=V, sys=np.full((3, 2), "ss", object)), picks={"A": "sys.A"})


@pytest.mark.parametrize(
    ("content", "suffix", "asked", "words"),
    [
        (mat(V=V, h=H, Ap=LAST["A"]), "mat", {"picks": {"A": "Aq"}}, "holds V (1×3), h (1×2), Ap (2×2×3×2)."),
        (mat(V=V, h=H, lin=LAST), "mat", {"picks": {"A": "A"}}, "Did you mean 'lin.A'?"),
        (mat(V=V, h=H, lin=LAST), "mat", {"picks": {"A": "lin"}}, "expected numbers, found: struct"),
        (mat(V=V, alt=H, **LAST), "mat", {}, "the axis of h is missing"),
        (npz(A=A, B=B), "npz", {}, "the axis of V or h is missing"),
        (CLEAN.replace("h,", "alt,"), "csv", {}, "the axis of h is missing"),
        (CLEAN, "csv", {"axes": {"h": "alt"}}, "no column 'alt'"),
        (CLEAN, "csv", {"picks": {"C": "Cp"}}, "no columns such as 'Cp1_1'"),
        (CLEAN.replace("A1_1", "A111"), "csv", {}, "A111: its digits can be split in more than one way"),
        (mat(V=V + 1, h=H, lin={"V": V, **LAST}), "mat", {"picks": {"A": "lin.A"}}, "could be V or lin.V"),
        (mat(V=V, h=H, A=cells(A).T), "mat", {}, "Use a 3×2 cell"),
        (mat(V=V, h=H, **LAST)[:-9], "mat", {}, "damaged"),
        ("# Created by Octave\n", "mat", {}, "Octave's own formats"),
        (CLEAN, "xlsx", {}, "not an Excel workbook"),
        (workbook(one=NUMBERS, two=NUMBERS), "xlsx", {}, "Choose one, like t.xlsx#one"),
        (workbook(one=[*NUMBERS[:-1], [*NUMBERS[-1][:-1], "=1+1"]]), "xlsx", {}, "t.xlsx#one:7: B2_1: the formula"),
        (CLEAN, "csv", {"fit": 1.5}, "is not an order"),
        (npz(V=V, h=H, A=A, X=B[..., 0]), "npz", {"vectors": {"x": "X"}}, "2 entries at each grid point"),
        (npz(V=V, h=H, A=A, X=B[..., 0]), "npz", {"vectors": {"x": "X(3)"}}, "from (1) to (2)"),
        (CLEAN.replace("B1_1,B2_1", "X(1),X"), "csv", {"vectors": {"x": "X(2)"}}, "no column 'X(2)'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_does_not_match_is_named(read, content, suffix, asked, words):
    with pytest.raises(InputError) as caught:
        read(content, suffix, **asked)
    assert words in str(caught.value)


def test_a_dropped_last_dimension_is_read_right_or_refused(read):
    """MATLAB saves a (points, n, 1) array as (points, n)."""
    rng, outcomes = np.random.default_rng(4), set()
    for count, n, m in np.ndindex(3, 4, 3):
        true = {"A": rng.normal(size=(count + 2, n + 1, n + 1)), "B": rng.normal(size=(count + 2, n + 1, m + 1))}
        for grid_last in (False, True):
            arrays = {name: np.moveaxis(M, 0, -1) if grid_last else M for name, M in true.items()}
            for name in arrays:
                arrays[name] = arrays[name][..., 0] if arrays[name].shape[-1] == 1 else arrays[name]
            if not grid_last and {M.shape for M in arrays.values()} == {(count + 2,) * 3}:
                continue  # nothing tells these from MATLAB's own layout
            try:
                table = read(mat(V=np.arange(count + 2), **arrays), parameters=["V"])
            except InputError as error:
                assert "ambiguous" in error.cause and (count + 1, m, grid_last) == (n, 0, False)
                outcomes.add("refused")
            else:
                assert all(np.array_equal(table.matrices[name], M) for name, M in true.items())
                outcomes.add("read")
    assert outcomes == {"read", "refused"}
    assert is_the_plant(read(mat(V=V, h=H, A=A, B=B[..., 0])))
    with pytest.raises(InputError, match="B: its shape is ambiguous"):
        read(mat(V=V[:2], h=H, A=A[:2], B=B[:2, ..., 0]))


def test_a_constant_that_could_be_a_column_for_each_point_is_not_silent(read):
    plant = {"V": V, "A": LAST["A"][..., 0], "B": LAST["B"][:, 0, :, 0]}
    with pytest.warns(UserWarning, match="one constant 2×3 matrix, or a 2×1 matrix at each grid point"):
        assert read(mat(**plant)).matrices["B"].shape == (3, 2, 3)
    assert np.array_equal(read(mat(**plant, K=[[1, 2]])).matrices["B"], B[:, 0])


def test_a_lone_zero_fills_its_shape(read):
    for table in (
        read(mat(V=V, h=H, **LAST, C=np.eye(2), D=0, Bw=0, K=0)),
        read(npz(V=V, h=H, A=A, B=B, C=np.eye(2), D=0, Bw=0, K=0), "npz"),
    ):
        assert [table.matrices[name][0, 0].tolist() for name in ("D", "Bw", "K")] == [[[0], [0]], [[0], [0]], [[0, 0]]]
    assert is_the_plant(read(mat(V=V, h=H, **LAST, D=0)))  # C is a formula, and a missing D is zero


@pytest.mark.parametrize("style", ["{}{}{}", "{}_{}{}", '"{}({},{})"', '"{}[{}, {}] (1/s)"', "{}{}.{}"])
def test_headers_in_other_styles(read, style):
    entries = [style.format(name[0], name[1], name[3]) for name in CELLS[0][2:]]
    assert is_the_plant(read("\n".join([",".join(["V", "h", *entries]), *CLEAN.splitlines()[1:]]), "csv"))


def test_columns_are_picked_by_their_prefix(read):
    text = CLEAN.replace("A", "Alon").replace("B", "B2_").replace("V,", "speed (m/s),")
    assert is_the_plant(read(text, "csv", picks={"A": "Alon", "B": "B2"}, axes={"V": "speed"}))


def test_a_workbook_with_a_title_blank_rows_notes_and_numbers_as_text(read):
    as_text = [[cell.replace(".", ",") for cell in row] for row in CELLS[1:3]]
    rows = [["Trim points"], [], CELLS[0], *as_text, [], [*NUMBERS[3], "checked"], *NUMBERS[4:]]
    assert is_the_plant(read(workbook(notes=[["V", "speed"]], data=rows), "xlsx"))
    assert is_the_plant(read(workbook(old=NUMBERS[:3], new=NUMBERS), "xlsx", page="#new"))


def test_a_log_in_a_workbook(write):
    path = write(workbook(log=[["Run 4"], ["t", "V (m/s)"], [0, 1.234], [], [1, "2,5"]]), "log.xlsx")
    assert read_column(path, None, "V").tolist() == [1.234, 2.5]


@pytest.mark.parametrize(("module", "suffix"), [("h5py", "mat"), ("openpyxl", "xlsx")])
def test_a_missing_extra_is_named(read, monkeypatch, module, suffix):
    content = mat73(V=V) if suffix == "mat" else workbook(data=NUMBERS)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs {module}.*pclpv\[tables\]"):
        read(content, suffix)


def test_a_newer_matrix_is_read_only_when_picked(read):
    content = mat(V=V, h=H, **LAST, E=2 * np.eye(2))
    with pytest.warns(UserWarning, match="add the line E: E"):
        assert is_the_plant(read(content))
    assert read(content, picks={"E": "E"}).matrices["E"][2, 1].tolist() == [[2, 0], [0, 2]]
    with warnings.catch_warnings(action="error"):
        assert list(read(mat(E=V, h=H, **LAST), parameters=["E", "h"]).axes) == ["E", "h"]


def test_trims_follow_the_grid(read):
    X, drag, asked = B[..., 0], A[..., 0, 0], {"x": "X0(2)", "d": "D", "v": "V"}
    rows = [f"{V[i]},{H[j]},{X[i, j, 0]},{X[i, j, 1]},{drag[i, j]}" for i, j in np.ndindex(3, 2)]
    for content, suffix in (
        (npz(V=V[::-1], h=H, X0=X[::-1], D=drag[::-1]), "npz"),
        (mat(V=V, h=H, X0=np.moveaxis(X, -1, 0), D=drag), "mat"),
        (mat(V=V, h=H, X0=cells(B), D=cells(drag)), "mat"),
        ("\n".join(["V,h,X0(1),X0(2) [m],D (N)", *rows[::-1]]), "csv"),
    ):
        table = read(content, suffix, vectors=asked)
        assert not table.matrices and np.array_equal(table.vectors["v"].T, [V, V])
        assert np.array_equal(table.vectors["x"], X[..., 1]) and np.array_equal(table.vectors["d"], drag)


def test_limits_apply_to_what_a_file_expands_to(read, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 50_000)
    monkeypatch.setattr(limits, "VALUES", 20_000)
    large, plant = np.zeros((60, 60, 3, 2)), {"V": V, "h": H, **LAST}
    for content, suffix, path in (
        (npz(V=V, h=H, Ap=large), "npz", "Ap"),
        (saved(scipy.io.savemat, mdict={"lin": {"A": large}}, do_compression=True), "mat", "lin.A"),
        (mat73(V=V, h=H, Ap=large[:50, :50]), "mat", "Ap"),
        (workbook(data=NUMBERS * 100), "xlsx", "A"),
    ):
        with pytest.raises(InputError, match="the limit is"):
            read(content, suffix, picks={"A": path})
    assert is_the_plant(read(mat(**plant, unrelated={"log": large})))


def test_a_long_log_is_refused_unparsed_and_one_at_the_limit_is_read(write, monkeypatch):
    monkeypatch.setattr(limits, "LOGGED_VALUES", 500)
    text = "Run 4\nt,v1\ns,1/s\n" + "0,1.5\n\n" * 499 + "t,v1\n# lap 2\n1,2\n"
    with pytest.warns(UserWarning, match="units"):
        assert len(read_column(write(text, "log.csv"), None, "v1")) == 500
    monkeypatch.setattr(delimited, "under_header", pytest.fail)
    with pytest.raises(InputError, match="more rows than the limit of 500"):
        read_column(write(text + "2,3", "log.csv"), None, "v1")
    with pytest.raises(InputError, match="more rows than the limit of 500"):
        read_column(write(workbook(log=[["v1"], *[[1.5]] * 510]), "log.xlsx"), None, "v1")


LOW, HIGH, NAMES = np.array([30.0, -1, 0]), np.array([90.0, 1, 4000]), ["V", "unused", "h"]
LAWS = [Normal(60, 10), Uniform(-1, 1), Uniform(0, 4000)]


def test_a_fit_is_the_least_squares_polynomial(read):
    rng = np.random.default_rng(5)
    points, probes = rng.uniform(LOW, HIGH, (2, 40, 3))
    v, h = points[:, 0], points[:, 2]
    M, trim = np.stack([np.exp(-h / 8500) * v**2, 0 * v + 0.1, v * h, 0 * v], -1).reshape(-1, 2, 2), v**2

    def monomials(at):
        return np.column_stack([(at[:, 0] / 90) ** i * (at[:, 2] / 4000) ** j for i in range(4) for j in range(4 - i)])

    reference = np.linalg.lstsq(monomials(points), M.reshape(40, 4))[0]
    errors = np.abs(monomials(points) @ reference - M.reshape(40, 4))
    rows = ["V,h,A11,A12,A21,A22,u", *(",".join(map(str, row)) for row in np.c_[v, h, M.reshape(40, 4), trim])]
    for content, suffix in ("\n".join(rows), "csv"), (mat(V=v, h=h, A=np.moveaxis(M, 0, -1), u=trim), "mat"):
        fit = least_squares(read(content, suffix, NAMES, fit=3, vectors={"u0": "u"}), Domain(NAMES, LOW, HIGH), LAWS)
        values = Features(fit.features, LOW, HIGH)(probes)
        assert values @ fit.matrices["A"].reshape(-1, 4) == pytest.approx(monomials(probes) @ reference, rel=1e-9)
        assert values @ fit.vectors["u0"] == pytest.approx(probes[:, 0] ** 2, rel=1e-12)
        assert fit.matrices["A"][:, 0, 1].tolist() == [0.1] + [0] * 9 and np.count_nonzero(fit.vectors["u0"]) == 3
        worst, k = fit.residual, errors[:, 0].argmax()
        assert (worst.matrix, worst.entry, worst.point) == ("A", (1, 1), {"V": v[k], "h": h[k]})
        assert (worst.absolute, worst.relative) == pytest.approx((errors.max(), errors.max() / M.max()))


def test_a_grid_can_be_fitted_too(read):
    assert read(mat(V=V, h=H, **LAST), fit=1).points.tolist() == [[v, h] for v in V for h in H]


@pytest.mark.parametrize(
    ("heights", "words"),
    [
        (lambda v: v[:5] ** 2 / 3, "needs 6 different points"),
        (lambda v: 60 * (v - 30), "on a line or a curve"),
        (lambda v: 4000.0 * (np.arange(len(v)) % 2), "too few values"),
        (lambda v: 60 * (v - 30) + 20 * np.sin(v), "would magnify"),
    ],
)
def test_points_that_do_not_determine_a_fit_are_refused(read, heights, words):
    h = heights(np.linspace(30, 90, 20))
    table = {"V": np.linspace(30, 90, 20)[: len(h)], "h": h, "A": h.reshape(-1, 1, 1)}
    with pytest.raises(InputError, match=words):
        least_squares(read(table, parameters=NAMES, fit=2), Domain(NAMES, LOW, HIGH), LAWS)


def test_a_fit_with_as_many_points_as_states_opens_again(tmp_path):
    """Its B is then four columns of four, which looks like a 4 × 4 grid of numbers."""
    V, h = np.array([0, 1, 0.2, 0.9]), np.array([0, 0.1, 1, 0.8])
    A = np.eye(4, k=1) - np.multiply.outer(1 + V, np.eye(4)) + np.multiply.outer(h, np.eye(4, k=-3))
    np.savez(tmp_path / "four.npz", V=V, h=h, A=A, B=np.tile(np.eye(4)[:, 3:], (4, 1, 1)))
    box = {name: {"distribution": "uniform", "min": 0, "max": 1} for name in "Vh"}
    design = pclpv.synthesize({"parameters": box, "table": str(tmp_path / "four.npz"), "table_fit": 1})
    design.save(tmp_path / "design")
    opened = pclpv.load(tmp_path / "design", verify=True)
    assert opened.verdict == "proved" and pytest.approx(A) == opened.spec.plant.at(np.column_stack([V, h])).A
