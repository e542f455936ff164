import io

import numpy as np
import pytest
import scipy.io
from scipy.interpolate import RegularGridInterpolator

import pclpv
from tests.support import design_of, shipped, uniform

V, H = np.array([1.0, 2.5, 4.0]), np.array([0.0, 1500.0])
A = np.random.default_rng(0).normal(size=(3, 2, 2, 2)).round(4)
B = np.random.default_rng(1).normal(size=(3, 2, 2, 1)).round(4)
HEADER = "V,h,A1_1,A1_2,A2_1,A2_2,B1_1,B2_1"
ROWS = [",".join(map(str, [V[i], H[j], *A[i, j].ravel(), *B[i, j].ravel()])) for i, j in np.ndindex(3, 2)]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def saved(save, **arrays):
    out = io.BytesIO()
    save(out, **arrays)
    return out.getvalue()


def mat(**arrays):
    return saved(scipy.io.savemat, mdict=arrays)


@pytest.fixture
def load(write):
    def run(content, suffix="csv", top=4):
        write(content, f"t.{suffix}")
        return pclpv.load_spec(
            write({"parameters": {"V": uniform(1, top), "h": uniform(0, 1500)}, "table": f"t.{suffix}"})
        )

    return run


@pytest.mark.parametrize(
    ("content", "suffix"),
    [
        (CLEAN, "csv"),
        (EUROPEAN, "csv"),
        ("sep=;\n" + EUROPEAN.replace("1500,0", "1.500,0"), "csv"),
        (CLEAN.replace("1500.0", '"1,500.0"').replace("-", "−"), "csv"),
        (CLEAN.encode("utf-8-sig"), "csv"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), "txt"),
        ("Trim points, V and h,,,\n,,,\n" + CLEAN.replace("\n", ",\n\n,,,,\n"), "csv"),
        ("\n".join([HEADER.lower().replace("h,", "h (m),"), *ROWS[::-1]]), "csv"),
        ("# " + CLEAN, "csv"),
        (saved(np.savez, V=V, h=H, A=A, B=B), "npz"),
        (saved(np.savez_compressed, V=V[::-1], h=H, A=A[::-1], B=B[::-1], notes="x"), "npz"),
        (mat(V=V, h=H, A=A.transpose(2, 3, 0, 1), B=B.transpose(2, 3, 0, 1)), "mat"),
    ],
    ids=lambda value: value if len(value) < 4 else "",
)
def test_tables_interpolate_linearly_however_saved(load, content, suffix):
    points = np.random.default_rng(2).uniform([1, 0], [4, 1500], (30, 2))
    at = load(content, suffix).plant.at(points)
    assert pytest.approx(RegularGridInterpolator((V, H), A)(points), abs=1e-13) == at.A
    assert pytest.approx(RegularGridInterpolator((V, H), B)(points), abs=1e-13) == at.B


@pytest.mark.parametrize("grid_last", [False, True])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_an_array_that_fits_both_layouts_follows_the_others(load, suffix, grid_last):
    rng, save = np.random.default_rng(3), mat if suffix == "mat" else lambda **arrays: saved(np.savez, **arrays)
    true = {"A": rng.normal(size=(3, 3, 3)), "B": rng.normal(size=(3, 3, 2)), "C": rng.normal(size=(3, 1, 3))}
    arrays = {name: np.moveaxis(M, 0, -1) if grid_last else M for name, M in true.items()}
    at = load(save(V=V, **arrays), suffix).plant.at(np.column_stack([V, 0 * V]))
    assert all(getattr(at, name) == pytest.approx(M) for name, M in true.items())
    with pytest.raises(pclpv.InputError, match="A: its grid axes could be"):
        load(save(V=V, A=true["A"], B=true["B"], C=np.moveaxis(true["C"], 0, -1)), suffix)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("content", "suffix", "words"),
    [
        (CLEAN.replace(ROWS[2] + "\n", ""), "csv", "no row for V = 2.5, h = 0"),
        (CLEAN + ROWS[0], "csv", "t.csv:8: the grid point V = 1, h = 0 is also on line 2"),
        (CLEAN.replace(str(A[0, 1, 0, 1]), ""), "csv", "t.csv:3: A1_2: the cell is empty"),
        (CLEAN.replace(str(A[0, 1, 0, 1]), "#DIV/0!"), "csv", "t.csv:3: A1_2: '#DIV/0!' is not"),
        (CLEAN.replace(".", ","), "csv", "Decimal commas need semicolons"),
        ("V,A0_0,A0_1,A1_0,A1_1,B1_1\n1,1,1,0,-2,1\n4,3,1,0,-1,1", "csv", "A0_0: this is not the name of an entry"),
        (CLEAN.replace("A2_1", "A1_1"), "csv", "appears twice"),
        (CLEAN.replace("A2_1", "x"), "csv", "A2_1: this entry of the 2×2 matrix A has no column"),
        ('V,A1_1,B1_1\n1,"1,234",1\n4,2,1', "csv", "decimals or thousands"),
        (saved(np.savez, V=V, h=H, A=np.array([Trap()]), B=B), "npz", "t.npz: A: "),
        (saved(np.savez, V=V, h=H, A=A[:2], B=B), "npz", "does not fit the grid"),
        (saved(np.savez, V=V, h=H, A=A * np.nan, B=B), "npz", "A: not every value"),
        (mat(V=V, h=H, sys={"Ap": A}), "mat", "The table holds V (1×3), h (1×2), sys.Ap (3×2×2×2)."),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "mat", "'-v7'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_tables_name_the_row_or_variable(load, content, suffix, words):
    with pytest.raises(pclpv.InputError) as caught:
        load(content, suffix)
    assert words in str(caught.value)


def test_a_range_wider_than_the_table_is_refused(load):
    with pytest.raises(pclpv.InputError, match="parameters.V: its range, 1 to 5, is wider"):
        load(CLEAN, top=5)


def test_a_table_and_the_same_formula_give_one_design():
    knots = [-1, 0, 1]
    table = {"p": knots, "A": [[[0, 1], [2 * abs(p), p]] for p in knots], "B": [[0], [1]]}
    box, options = {"p": uniform(-1, 1)}, {"order": 3, "enforce": "galerkin"}
    tabulated = pclpv.synthesize({"parameters": box, "table": table, "design": options})
    assert tabulated.objective == pytest.approx(
        design_of([[0, 1], ["2*abs(p)", "p"]], [0, 1], box, design=options).objective
    )


def test_a_tabulated_gain_is_judged_between_its_knots():
    def judged(b, k):
        table = {"p": [0, 1], "A": [[0.5]], "B": np.reshape(b, (2, 1, 1)), "K": np.reshape(k, (2, 1, 1))}
        return pclpv.synthesize({"parameters": {"p": uniform(0, 1)}, "table": table})

    assert judged([1, 2], [-1, -1]).verdict == "proved"
    flipping = judged([1, -1], [-1, 1])  # B K is −1 at both knots and 0 halfway
    assert flipping.verdict == "violated" and flipping.witness["p"] == pytest.approx(0.5, abs=1e-4)


def test_a_design_keeps_its_table_and_its_gains_can_be_read_back(tmp_path):
    design = shipped("short-period")
    design.save(tmp_path)
    assert pclpv.load(tmp_path, verify=True).verdict == "proved"
    box = {"V": uniform(30, 90), "h": uniform(0, 4000)}
    again = pclpv.load_spec({"parameters": box, "A": -np.eye(2), "B": [0, 1], "table": tmp_path / "gains.csv"})
    assert pytest.approx(design.gain([[60, 2000]])) == again.given.state_space().D(np.array([[60.0, 2000]]))


def test_a_row_of_units_is_skipped_with_a_warning(load):
    with pytest.warns(UserWarning, match="t.csv:2: skipped"):
        spec = load(CLEAN.replace(HEADER, f"{HEADER}\nm/s,m,1/s,-,1/s2,1/s,-,-"))
    assert spec.plant.at(np.array([[1.0, 0]])).A[0] == pytest.approx(A[0, 0])
