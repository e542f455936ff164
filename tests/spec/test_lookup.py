"""The key `lookup`: reading tables, and using them in matrices, equations and Jacobians."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import pclpv
from tests.spec.test_table_formats import npz, workbook
from tests.spec.test_tables import mat
from tests.support import uniform

pytestmark = pytest.mark.filterwarnings("error")

X, Y = np.array([-1.0, 0.0, 0.5, 2.0]), np.array([-1.0, 0.2, 1.0])
F = np.random.default_rng(0).normal(size=(4, 3)).round(3)
INLINE = {"axes": [X.tolist(), Y.tolist()], "values": F.tolist()}
ROWS = [[X[i], Y[j], F[i, j], 7] for j in range(3) for i in range(4)]
CSV = "\n".join(["x (m),y,f,other", *(",".join(map(str, row)) for row in ROWS)])
RANGES = {"x": uniform(-1, 2), "y": uniform(-1, 1)}
POINTS = np.random.default_rng(1).uniform([-1, -1], [2, 1], (50, 2))
SPRING = {"k": {"axes": [[-2, -1, 0, 1, 2]], "values": [-5, -1, 0, 1.5, 2]}}
CART = {"lookup": SPRING, "inputs": ["u"], "dynamics": {"x": "v", "v": "k(x) + u"}}
f = RegularGridInterpolator((X, Y), F)


def scalar_plant(table, A="f(x, y)"):
    return {"lookup": {"f": table}, "parameters": RANGES, "A": [[A]], "B": 1}


def from_file(path):
    return {"file": str(path), "axes": ["x", "y"], "values": "f"}


@pytest.mark.parametrize(
    ("content", "suffix"),
    [
        (CSV, "csv"),
        (CSV.replace(",", ";").replace(".", ","), "csv"),
        (workbook(map=[["x", "y", "f"], *ROWS]), "xlsx"),
        (npz(x=X, y=Y, f=F), "npz"),
        (mat(x=X, y=Y, f=F, A="unrelated"), "mat"),
        (mat(x=np.meshgrid(X, Y)[0], y=np.meshgrid(X, Y)[1], f=F.T), "mat"),
    ],
    ids=lambda value: value if len(value) < 5 else "",
)
def test_a_table_from_any_file_is_stored_inline(write, content, suffix):
    spec = pclpv.load_spec(scalar_plant(from_file(write(content, f"t.{suffix}"))))
    assert spec.document["lookup"] == {"f": INLINE}
    assert spec.plant.at(POINTS).A.ravel() == pytest.approx(f(POINTS), abs=1e-13)


def test_inline_numbers_may_be_formulas_or_in_matlabs_notation():
    lookups = {"f": {"axes": ["[0 top]", [0, "pi"]], "values": "[1 2; 3 4]"}, "g": {"axes": [0, 1], "values": "[1 3]"}}
    spec = pclpv.load_spec({"define": {"top": 2}, "lookup": lookups, "A": [["f(1, pi/2)"]], "B": "g(0.5)"})
    at = spec.plant.at(spec.means[None])
    assert (at.A.item(), at.B.item()) == (2.5, 2)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (INLINE | {"axes": [X, Y[[0, 2, 1]]]}, "lookup.f.axes[2]: the axis is out of order: its value number 3, 0.2,"),
        (INLINE | {"axes": [X, [1]]}, "axes[2]: an axis needs at least two values"),
        (INLINE | {"axes": [X] * 5}, "there are 5 axes"),
        (INLINE | {"axes": ["x", "y"]}, "no file is given"),
        (INLINE | {"values": F.T}, "lookup.f.values: the values are 3×4, and the axes need 4×3"),
        (INLINE | {"values": [*F[:3], [1, 2]]}, "values[4]: this needs 3 values, one for each value of axis 2"),
        (INLINE | {"values": [*F[:3], [1, None, 2]]}, "values[4][2]: the table has a hole"),
        (INLINE | {"values": [*F[:3], [1, np.nan, 2]]}, "values[4][2]: the table has a hole"),
        ({"axes": [X], "values": X}, "f takes an argument for each of its axes, so 1 and not 2"),
        ({"axes": [X, Y]}, "'values' is missing"),
    ],
)
def test_a_bad_table_is_refused_at_its_place(table, words):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec(scalar_plant(table))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "suffix", "words"),
    [
        (CSV.rpartition("\n")[0], "csv", "t.csv:1: the table has a hole at x = 2, y = 1"),
        (CSV + "\n2,1,0,0", "csv", "x = 2, y = 1 is given twice, at line 13 and line 14"),
        (CSV + "\n3,1,,0", "csv", "t.csv:14: f: the cell is empty"),
        (CSV.replace("y,f", "y,force"), "csv", "lookup.f.values: the file has no column 'f'"),
        (npz(x=X[::-1], y=Y, f=F), "npz", "t.npz: x: the axis is out of order"),
        (mat(x=X, y=Y, f=F.T), "mat", "t.mat: f: the values are 3×4, and the axes need 4×3"),
    ],
    ids=lambda value: value if len(value) < 5 else "",
)
def test_a_bad_file_is_refused_at_its_place(write, content, suffix, words):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec(scalar_plant(from_file(write(content, f"t.{suffix}"))))
    assert words in str(caught.value)


@pytest.mark.parametrize("name", ["Max", "x"])
def test_a_table_needs_a_name_of_its_own(name):
    with pytest.raises(pclpv.InputError, match="Rename the table"):
        pclpv.load_spec(scalar_plant(INLINE, "1") | {"lookup": {name: INLINE}})


def test_beyond_its_ends_a_table_is_held_with_a_warning():
    with pytest.warns(UserWarning, match=r"'2\*y' reaches -?2, but axis 2 of f runs from -1 to 1"):
        spec = pclpv.load_spec(scalar_plant(INLINE, "f(x, 2*y)"))
    assert spec.plant.at(np.array([[0.5, 0.9]])).A.item() == pytest.approx(F[2, 2])


@pytest.mark.parametrize("x0", [0, 0.3, "r"])
def test_the_exact_form_gives_back_the_equation(x0):
    dynamics = {"x": "y", "y": "f(x, y)*f(0.5*x + 0.2*y, 0.1) + u"}
    parameters = RANGES | {"r": uniform(-0.5, 1)}
    spec = pclpv.load_spec(
        {"lookup": {"f": INLINE}, "inputs": ["u"], "parameters": parameters, "dynamics": dynamics, "trim": {"x": x0}}
    )
    points = np.column_stack([POINTS, np.linspace(-0.5, 1, 50)])
    rewritten = (spec.plant.at(points).A[:, 1] * (POINTS - spec.trim.state(points))).sum(axis=1)
    inner = np.column_stack([POINTS @ [0.5, 0.2], np.full(50, 0.1)])
    assert rewritten - spec.trim.input(points)[:, 0] == pytest.approx(f(POINTS) * f(inner), abs=1e-12)


def test_a_jacobian_has_the_slope_of_the_cell_and_none_on_a_corner():
    spec = pclpv.load_spec(CART | {"linearise": True, "parameters": {"r": uniform(-2, 2)}, "trim": {"x": "r"}})
    assert spec.plant.at(np.array([[-2], [-0.5], [0.5], [2]])).A[:, 1, 0] == pytest.approx([4, 1, 1.5, 0.5])
    with pytest.raises(pclpv.InputError, match=r"'k\(x\)' has no derivative at the trim"):
        pclpv.load_spec(CART | {"linearise": True})
    straight = {"k": {"axes": [[-1, 0, 1]], "values": [-0.3, 0, 0.3]}}
    assert pclpv.load_spec(CART | {"linearise": True, "lookup": straight}).plant.at(np.empty((1, 0))).A[0, 1, 0] == 0.3


@pytest.mark.parametrize(("peak", "verdict"), [(-0.01, "proved"), (0.01, "violated")])
def test_the_proof_sees_one_narrow_peak_of_a_table(peak, verdict):
    table = {"axes": [[-2, 0.3137, 0.3138, 0.3139, 3], [-1, 0.5, 0.5001, 0.5002, 1]], "values": np.full((5, 5), -1.0)}
    table["values"][2, 2] = peak
    assert pclpv.synthesize(scalar_plant(table, "f(x + y*y - 1, y)") | {"K": 0}).summary()["verdict"] == verdict


def test_a_design_needs_its_file_no_more(cli, write):
    table = write("x,k\n-2,-5\n-1,-1\n0,0\n1,1.5\n2,2\n", "k.csv")
    lookups = {"k": {"file": "k.csv", "axes": ["x"], "values": "k"}}
    spec = write(CART | {"lookup": lookups, "parameters": {"x": uniform(-2, 2)}, "simulate": {"x0": [0.5, 0]}})
    assert "k.slope(0 to x)" in cli("model", spec).out
    assert cli("synth", spec, "--json").rows[0]["verdict"] == "proved"
    table.unlink()
    assert cli("verify", "out/spec", "--json").rows[0]["verdict"] == "proved"


def test_plants_whose_tables_differ_in_one_value_are_not_the_same():
    axis, values = np.linspace(-1, 2, 2000), np.zeros(2000)
    tables = ({"axes": [axis], "values": each} for each in (values, values, values + (np.arange(2000) == 999)))
    first, same, other = (pclpv.load_spec(scalar_plant(table, "f(x)")).plant for table in tables)
    assert first.equals(same) and not first.equals(other)


@pytest.mark.parametrize(("slope", "is_proved"), [(1.0, True), (1.2, False)])
@pytest.mark.parametrize("clock", [{}, {"sample_time": 0.1}])
def test_slopes_that_jump_together_along_a_curve_are_bounded_together(clock, slope, is_proved):
    """A is −0.1 on both sides of the curve, or 0.1 on one of them, though each of its terms jumps by far more."""
    tables = {
        "f": {"axes": [-3, 0.3, 3], "values": [0, 0, 2.7 * slope]},
        "g": {"axes": [-3, 0.3, 3], "values": [0, 0, 2.7]},
    }
    spec = {"lookup": tables, "parameters": RANGES, "inputs": ["u"], "linearise": True, "K": 0, "design": clock}
    design = pclpv.synthesize(spec | {"dynamics": {"z": "f(z) - g(z) - 0.1*z + u"}, "trim": {"z": "x*y"}})
    assert design.verdict == ("proved" if is_proved else "violated")


@pytest.mark.parametrize("term", ["k(x)", "sin(x)"])
def test_a_given_gain_that_cancels_a_term_of_the_plant_is_proved(term):
    plant = {"lookup": SPRING, "parameters": {"x": uniform(-2, 2)}, "A": [[0, 1], [term, -1]], "B": [0, 1]}
    assert pclpv.synthesize(plant | {"K": [f"-3 - {term}", -2]}).verdict == "proved"


MAP = [["x/y", *Y], *([x, *row] for x, row in zip(X, F, strict=True))]
MAP_CSV = "\n".join(",".join(map(str, row)) for row in MAP)


@pytest.mark.parametrize(
    ("content", "suffix"),
    [
        (MAP_CSV, "csv"),
        ("Test 7,,,\n" + MAP_CSV.replace("x/y", ""), "csv"),
        (MAP_CSV.replace(",", ";").replace(".", ","), "csv"),
        (workbook(map=[["Test", 7], [None, *Y], *MAP[1:]]), "xlsx"),
    ],
    ids=range(4),
)
def test_a_sheet_may_be_a_map_with_an_axis_on_two_sides(write, content, suffix):
    assert pclpv.load_spec(scalar_plant({"file": write(content, f"t.{suffix}")})).document["lookup"] == {"f": INLINE}


@pytest.mark.parametrize("content", [CSV, MAP_CSV.partition("\n")[2], MAP_CSV.replace("0.2,", ",", 1)], ids=range(3))
def test_a_row_of_data_is_never_taken_for_the_top_of_a_map(write, content):
    with pytest.raises(pclpv.InputError, match="this is not the top row of a map"):
        pclpv.load_spec(scalar_plant({"file": write(content, "t.csv")}))
