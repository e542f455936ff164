"""Specs and files as engineers type and save them: each is read as it was meant, or the true cause is named."""

import json
import warnings

import numpy as np
import openpyxl
import pytest

import pclpv
from tests.spec.test_tables import mat
from tests.support import uniform

EQUATIONS = "inputs: [u]\ndynamics:\n"
DISCRETE = "dt: 0.1\n" + EQUATIONS
M = "define: {M: '[1 2; 3 4]'}\nB: [0, 1]\n"
DAMPED = [[0, 1], [-1, -2]]
HEADER = ["V", "A1_1", "B1_1"]


def load_quietly(source):
    with warnings.catch_warnings(action="error"):
        return pclpv.load_spec(source)


def at_mean(spec):
    return spec.physical.at(spec.means[None])


@pytest.mark.parametrize(
    "equations",
    [
        "x: v\n  v: -x - 2*x' + u",
        "x': v\n  v': -x - 2*v + u",
        "dx/dt: v\n  dv/dt: -x - 2*dx/dt + u",
        "dx: v\n  dv: -x - 2*v + u",
        "xdot: v\n  v_dot: -x - 2*xdot + u",
        "ẋ: v\n  v: -x - 2*ẋ + u",
        "x'(t): v(t)\n  v'(t): -x(t) - 2*x'(t) + u(t)",
    ],
)
def test_a_derivative_may_be_written_in_any_usual_way(write, equations):
    spec = load_quietly(write(f"{EQUATIONS}  {equations}"))
    for each in (spec, load_quietly(spec.document)):
        assert each.states == ("x", "v") and at_mean(each).A[0].tolist() == DAMPED


@pytest.mark.parametrize(
    "equation", ["x: x + dt*u", "x[k+1]: x[k] + dt*u[k]", "x(k+1): x(k) + dt*u", "x_next: x + dt*u"]
)
def test_a_next_value_may_be_written_in_any_usual_way(write, equation):
    spec = load_quietly(write(f"{DISCRETE}  {equation}"))
    assert (spec.states, at_mean(spec).A.item(), at_mean(spec).B.item()) == (("x",), 1, 0.1)


def test_a_dotted_name_is_a_state_where_it_is_used_as_one(write):
    assert load_quietly(write(f"{EQUATIONS}  x: xdot\n  xdot: -x + u")).states == ("x", "xdot")
    with pytest.warns(UserWarning, match="read as the derivative of x"):
        spec = pclpv.load_spec({"inputs": ["u"], "parameters": {"x": uniform(-1, 1)}, "dynamics": {"xdot": "x^3 + u"}})
    assert spec.states == ("x",) and spec.plant.at(np.array([[0.5]])).A.item() == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("text", "A"),
    [
        (M + 'A: "M^-1\'"', [[-2, 1.5], [1, -0.5]]),
        (M + "A: M^2'*M'^-1", [[1, 3], [2, 4]]),
        ("A: [0 1\n    -1 -2]\nB: [0, 1]", DAMPED),
        ("A: [0, 1\n    -1, -2]\nB: [0\n    1]", DAMPED),
        ("A: |\n  [0 1\n  -1 -2]\nB: [0, 1]", DAMPED),
        ("A: [[0, 1], [-1, -1\n    - 1]]\nB: [0, 1]", DAMPED),
    ],
)
def test_matrices_are_read_as_in_matlab(write, text, A):
    assert at_mean(load_quietly(write(text))).A[0].tolist() == A


@pytest.mark.parametrize(
    ("text", "words", "A"),
    [
        ("A: 2^3^2\nB: 1", r"a\^b\^c is read as a\^\(b\^c\)", [[512]]),
        ("A: [[0, 1], [-1, -2]]\nB: [0,5; 1,5]", "If 0,5 is one number, write 0.5", DAMPED),
    ],
)
def test_a_second_meaning_gets_a_warning(write, text, words, A):
    with pytest.warns(UserWarning, match=words):
        assert at_mean(pclpv.load_spec(write(text))).A[0].tolist() == A


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EQUATIONS + "  x: v\n  v: u\ntrack: {s: x'}", "track.s: a derivative cannot be taken here"),
        (EQUATIONS + "  x: v\n  v: u'", "a derivative cannot be taken here"),
        (EQUATIONS + "  x: -x' + u", "the derivative of x depends on itself"),
        (EQUATIONS + "  x'': -x + u", "an equation gives a first derivative"),
        (EQUATIONS + "  x: v\n\tv: u", "indented with a tab"),
        (EQUATIONS + "  x[k+1]: u", "the plant has no step"),
        (DISCRETE + "  x': u", "with dt an equation gives the next value"),
        (DISCRETE + "  x: x[k-1] + u", "there are no indices"),
        ("A: -I\nB: 1", "Write eye(n) for the identity"),
        (M + "A: M^T", "Write M' for the transpose"),
        (M + "A: M.*M", "there is no .*"),
        ("A: [0 1 0;\n  0 0 1\n  1 1 1]\nB: [0, 0, 1]", "end each with ;"),
        ("A: -1\nB: 1\ndesign: {Q: 0,5}", "Write decimals with a point: 0.5"),
        ("A: [0 1; -1,5 -2]\nB: [0, 1]", "If 1,5 is one number"),
    ],
)
def test_the_true_cause_is_named(write, text, words):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec(write(text))
    assert words in str(caught.value) and "Did you mean" not in str(caught.value)


@pytest.fixture
def book(tmp_path):
    """Saves rows as a workbook, after `change` has had its sheet, and gives its path."""

    def save(rows, change=lambda sheet: None):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        change(workbook.active)
        workbook.save(tmp_path / "t.xlsx")
        return str(tmp_path / "t.xlsx")

    return save


def tabulated(path, **more):
    return {"parameters": {"V": uniform(10, 30), **more}, "table": path}


@pytest.mark.parametrize("row", [[30, "=0.1*A3", 1], ["=A2+20", "=B2*3", "=C2"]])
def test_a_formula_that_was_never_calculated_is_no_number(book, row):
    path = book([HEADER, [10, 1, 1], row, [40, 4, 1]])
    with pytest.raises(pclpv.InputError, match=r":3: .* was never calculated"):
        pclpv.load_spec(tabulated(path))
    with pytest.raises(pclpv.InputError, match=r":3: .* was never calculated"):
        pclpv.load_spec({"parameters": {"A1_1": {"distribution": "data", "file": path}}, "A": "A1_1", "B": 1})


@pytest.mark.parametrize("between", [["# 20", 99, 1], ["# measured again"], HEADER])
def test_remarks_and_repeated_headers_in_a_workbook_are_no_data(book, between):
    spec = load_quietly(tabulated(book([HEADER, [10, 1, 1], between, [30, 3, 1]])))
    assert at_mean(spec).A.item() == pytest.approx(2)


def test_a_merged_cell_holds_for_its_rows(book):
    rows = [["h", *HEADER], [0, 10, 1, 1], [None, 30, 3, 1], [1, 10, 5, 1], [None, 30, 7, 1]]
    path = book(rows, lambda sheet: [sheet.merge_cells(area) for area in ("A2:A3", "A4:A5")])
    assert load_quietly(tabulated(path, h=uniform(0, 1))).plant.at(np.array([[30.0, 1.0]])).A.item() == 7


def test_a_hidden_sheet_yields_to_a_visible_one(book):
    def add_hidden(sheet):
        old = sheet.parent.copy_worksheet(sheet)
        old["B2"], old.sheet_state = 99, "hidden"

    assert at_mean(load_quietly(tabulated(book([HEADER, [10, 1, 1], [30, 3, 1]], add_hidden)))).A.item() == 2


def test_a_labelled_block_is_the_matrix_that_the_spec_lacks(book):
    path = book([[None, "pos", "vel"], ["pos", 0, 1], ["vel", -1, -2]])
    assert at_mean(load_quietly({"table": path, "B": [0, 1]})).A[0].tolist() == DAMPED


def test_columns_with_one_index_are_a_vector(write):
    path = write("V,A11,A12,A21,A22,B1,B2\n10,0,1,-1,-2,0,1\n30,0,1,-1,-2,0,3\n", "t.csv")
    assert at_mean(load_quietly(tabulated(path))).B[0].tolist() == [[0], [2]]


def test_singleton_axes_are_dropped(write):
    path = write(mat(V=[10, 30], A=np.reshape([1.0, 3.0], (1, 1, 1, 1, 2)), B=np.ones((1, 1, 1, 1, 2))), "t.mat")
    assert at_mean(load_quietly(tabulated(path))).A.item() == 2


def test_a_sample_time_in_the_file_must_agree_with_the_spec(write):
    spec = tabulated(write(mat(V=[10, 30], A=np.full((1, 1, 2), 0.9), B=np.ones((1, 1, 2)), Ts=0.01), "t.mat"))
    with pytest.warns(UserWarning, match="add dt: 0.01"):
        pclpv.load_spec(spec)
    assert load_quietly(spec | {"dt": 0.01}).dt == 0.01


def test_a_file_with_one_operating_point_goes_through_every_command(cli, write):
    write(mat(A=np.array(DAMPED, float), B=[[0.0], [1.0]]), "t.mat")
    spec = write("table: t.mat", "one.yaml")
    inline = pclpv.synthesize({"A": DAMPED, "B": [0, 1]}).summary()["objective"]
    assert cli("synth", spec, "--json").rows[0]["objective"] == pytest.approx(inline)
    shown = cli("model", spec).out
    assert "x2" in shown and "At :" not in shown
    assert [cli(command, "out/one").status for command in ("verify", "report")] == [0, 0]


@pytest.mark.parametrize("wrong", [7, "seven", [7], {"seven": [7]}, True])
def test_a_mistyped_field_of_a_design_is_an_input_error(cli, tmp_path, wrong):
    folder = tmp_path / "design"
    pclpv.synthesize({"A": -1, "B": 1}).save(folder)
    record = json.loads((folder / "design.json").read_text())
    for key, right in record.items():
        is_alike = right is None or type(wrong) is type(right) or (type(wrong), type(right)) == (int, float)
        if not is_alike or key == "notes":
            (folder / "design.json").write_text(json.dumps(record | {key: wrong}))
            assert cli("verify", folder).status == 2, key


def test_an_older_design_keeps_the_plant_for_which_it_was_made(tmp_path):
    """Earlier releases read x' as x, and M^-1' as M^-1."""
    cases = [
        ({"inputs": ["u"], "dynamics": {"x": "v", "v": "-x - 2*x + u"}}, "2*x +", "2*x' +"),
        ({"define": {"M": "[1 2; 3 4]"}, "A": "M^-1", "B": [0, 1]}, "M^-1", "M^-1'"),
    ]
    for spec, as_read, as_written in cases:
        design = pclpv.synthesize(spec)
        design.save(tmp_path)
        record = json.loads((tmp_path / "design.json").read_text().replace(as_read, as_written))
        del record["grammar"]
        (tmp_path / "design.json").write_text(json.dumps(record))
        with pytest.warns(UserWarning, match="passed over a '"):
            assert pclpv.load(tmp_path).spec.plant.equals(design.spec.plant)


def test_a_quote_that_is_only_opened_costs_a_matrix_formula_no_digit():
    spec = load_quietly({"define": {"M": "[1 2; 3 4]"}, "A": "‘M*12", "B": [0, 1]})
    assert at_mean(spec).A[0].tolist() == [[12, 24], [36, 48]]
