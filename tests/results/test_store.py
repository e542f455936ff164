"""design.json: whole, checked when opened, and readable for good."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import pclpv
from pclpv.base import files
from pclpv.results.store import NOT_RESULTS
from tests.support import PAPER, ROOT, column, design_of, read_csv, shipped, spec_of

# Never regenerate these: they stand for files that users have.
DESIGNS = ROOT / "tests" / "designs"
STORED = sorted((DESIGNS / "format-1").iterdir())


@pytest.mark.parametrize("folder", STORED, ids=lambda path: path.name)
def test_designs_of_format_1_keep_opening(folder):
    record, design = json.loads((folder / "design.json").read_text()), pclpv.load(folder, verify=True)
    assert (design.verdict, design.objective, design.notes) == (record["verdict"], record["objective"], ())
    assert record.keys() - set(NOT_RESULTS) <= design.summary().keys()
    for name, function in (("gains.csv", design.gain), ("lyapunov.csv", design.lyapunov)):
        table, d = np.loadtxt(folder / name, delimiter=",", skiprows=1), len(design.spec.parameters)
        assert function(table[:, :d]).reshape(len(table), -1) == pytest.approx(table[:, d:], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("folder", sorted((DESIGNS / "format-2").iterdir()), ids=lambda path: path.name)
def test_designs_of_format_2_keep_opening(folder):
    record, design = json.loads((folder / "design.json").read_text()), pclpv.load(folder, verify=True)
    assert (record["format"], design.verdict, design.objective, design.notes) == (2, "proved", record["objective"], ())
    gains, lyapunov = (np.loadtxt(folder / name, delimiter=",", skiprows=1) for name in ("gains.csv", "lyapunov.csv"))
    points = gains[:, :1]
    matrices = [design.gain(points)] if design.spec.plant.measures_state else design.state_space(points)
    assert np.hstack([M.reshape(len(points), -1) for M in matrices]) == pytest.approx(gains[:, 1:], rel=1e-8, abs=1e-10)
    assert design.lyapunov(points).reshape(len(points), -1) == pytest.approx(lyapunov[:, 1:], rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("folder", sorted((DESIGNS / "format-3").iterdir()), ids=lambda path: path.name)
def test_designs_of_format_3_keep_opening(folder):
    record, design = json.loads((folder / "design.json").read_text()), pclpv.load(folder, verify=True)
    assert (record["format"], design.verdict, design.objective) == (3, "proved", record["objective"])
    again = design.summary()
    assert [again[key] for key in ("within_sample", "set_points")] == [record["within_sample"], record["set_points"]]
    assert again["worst_abscissa"] == pytest.approx(record["worst_abscissa"], rel=1e-6)


def test_a_stored_objective_that_was_no_bound_is_replaced():
    record = json.loads((DESIGNS / "false-bound" / "design.json").read_text())
    design = pclpv.load(DESIGNS / "false-bound", verify=True)
    assert record["objective"] < design.expected_cost <= design.objective and "was no bound" in design.notes[0]


def test_there_is_a_stored_design_for_every_method():
    methods = {json.loads((folder / "design.json").read_text())["method"] for folder in STORED}
    assert methods == {"theorem1", "theorem2", "rate-bounded", "sampled", "lti"}


def test_saving_and_loading_change_nothing(tmp_path):
    design = shipped("lane-keeping")
    design.save(tmp_path)
    loaded, rows = pclpv.load(tmp_path), read_csv(tmp_path / "gains.csv")
    points = np.column_stack([column(rows, "v"), column(rows, "grip")])
    assert loaded.summary() == design.summary() and (loaded.gain(points)[:, 0, 2] == column(rows, "K1_3")).all()
    assert loaded.lyapunov(points).shape == (len(points), 4, 4)


@pytest.fixture
def edit(cli, tmp_path):
    def change(function, *settings):
        shipped("van-der-pol", *settings).save("d")
        record = json.loads((tmp_path / "d/design.json").read_text())
        function(record)
        (tmp_path / "d/design.json").write_text(json.dumps(record, indent=3, sort_keys=True))

    return change


def scale_gain(factor):
    return lambda record: record["coefficients"].update(W=(factor * np.array(record["coefficients"]["W"])).tolist())


def test_verify_catches_altered_gains(cli, edit):
    edit(scale_gain(1))
    assert cli("verify", "d", "--no-plot").status == 0
    edit(scale_gain(0.3))
    run = cli("verify", "d", "--json")
    assert (run.status, run.rows[0]["verdict"], run.rows[0]["altered"]) == (4, "violated", True)
    assert pclpv.load("d").verdict == "violated"
    edit(scale_gain(1.0001))
    run = cli("verify", "d", "--no-plot")
    assert run.status == 2 and "altered" in run.err


def test_a_stored_verdict_is_not_trusted(cli, edit):
    edit(lambda record: record.update(verdict="proved", witness=None), "alpha=0", "enforce=galerkin")
    assert pclpv.load("d").verdict == "violated" and cli("export", "d", "--to", "c").status == 4


def test_verify_notices_an_edited_table(cli, edit, tmp_path):
    edit(scale_gain(1))
    (tmp_path / "d/gains.csv").write_text("rho,K1_1,K1_2\n0,0,0\n")
    assert "gains.csv was changed" in cli("verify", "d", "--no-plot").err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda record: record.update(format=4), "newer format 4"),
        (lambda record: record.pop("format"), "not a pclpv design"),
        (lambda record: record.pop("basis"), "basis: the design is damaged"),
        (lambda record: record["basis"].update(indices=[[1], [0]]), "not a polynomial basis"),
        (lambda record: record["coefficients"].update(W=[[1]]), "W is not an array"),
        (lambda record: record["coefficients"]["Y"][0][0].__setitem__(1, 5), "not symmetric"),
        (lambda record: record["spec"].pop("A"), "A is missing"),
    ],
)
def test_damaged_files_get_a_clear_message(cli, edit, change, words):
    edit(change)
    run = cli("verify", "d")
    assert run.status == 2 and "design.json" in run.err and words in run.err


def test_a_truncated_file_gets_a_clear_message(cli, write):
    write((STORED[0] / "design.json").read_bytes()[:700], "d/design.json")
    run = cli("report", "d")
    assert run.status == 2 and "truncated" in run.err
    assert cli("verify", "nowhere").status == 1


def test_verify_runs_with_the_solvers_gone(tmp_path):
    shutil.copytree(STORED[0].parent / "theorem2", tmp_path / "d")
    script = "import sys; sys.modules.update(cvxopt=None, picos=None); from pclpv.cli import main; main()"
    run = subprocess.run([sys.executable, "-c", script, "verify", tmp_path / "d"], capture_output=True, text=True)
    assert run.returncode == 0 and "proved" in run.stdout and (tmp_path / "d/design.png").exists(), run.stderr


def test_a_failed_write_leaves_the_old_files(tmp_path):
    files.write_files(tmp_path, {"a": "old", "b": "old"})
    with pytest.raises(TypeError):
        files.write_files(tmp_path, {"a": "new", "b": None})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_sorting_the_keys_of_the_file_changes_nothing(tmp_path):
    design = shipped("lane-keeping")  # its parameters are not in alphabetical order
    design.save(tmp_path)
    file = tmp_path / "design.json"
    file.write_text(json.dumps(json.loads(file.read_text()), sort_keys=True))
    loaded = pclpv.load(tmp_path)
    assert loaded.notes == () and (loaded.gain([[10, 1]]) == design.gain([[10, 1]])).all()
    assert loaded.spec.parameter_names == ["v", "grip"]


def test_the_scope_of_the_claim_is_sealed_too(edit):
    edit(lambda record: record.update(motion="any", rates={}), "method=sampled")
    assert pclpv.load("d").summary()["motion"] == "frozen"


def test_verifying_a_gain_does_not_replace_a_design(cli):
    cli("synth", PAPER)
    run = cli("verify", PAPER, "--set", "table=out/van-der-pol/gains.csv", "--no-plot", "--json")
    assert (run.status, run.rows[0]["output"]) == (0, "out/van-der-pol/given")
    assert pclpv.load("out/van-der-pol").objective == pytest.approx(166.6162)


def test_verify_tells_a_renamed_design_from_a_spec_in_json(cli, write, tmp_path):
    design_of([["p"]], [1]).save("d")
    (tmp_path / "d/design.json").rename("kept.json")
    assert cli("verify", "kept.json", "--no-plot", "--json").rows[0]["verdict"] == "proved"
    given = write(json.dumps(spec_of([["p"]], [1], K=[-0.5])), "given.json")
    assert cli("verify", given, "--no-plot", "--json").rows[0]["verdict"] == "violated"
