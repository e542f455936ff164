"""The structured path against dense algebra and against PICOS."""

import numpy as np
import pytest

import pclpv
from pclpv.lmi import solve, structured
from pclpv.lmi.newton import NewtonMatrix
from pclpv.lmi.program import Iterate, Program
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.structure import structure_of
from pclpv.synthesis.workbench import Log, Workbench
from tests.support import PAPER, affine, spec_of, uniform


def random_spec(seed, **options):
    rng = np.random.default_rng(seed)
    A, B = affine(rng.normal(size=(3, 3)), 0.3 * rng.normal(size=(3, 3)), "sin(p)"), rng.normal(size=(3, 2))
    ports = {"Bw": rng.normal(size=(3, 1)), "C": np.eye(5, 3), "D": np.eye(5, 2, -3)}
    return spec_of(A, B, {"p": uniform(-1, 1, rate=[-1, 2])}, **ports, design={"alpha": 0.3, **options})


def first_program(spec):
    bench = Workbench(structure_of(pclpv.load_spec(spec)), Log())
    return bench.program(OBJECTIVES[bench.spec.design.objective](bench).task())


CASES = [
    {"method": "theorem2", "enforce": "galerkin", "order": 2},
    {"method": "theorem1", "min_damping": 0.5, "max_frequency": 9},
    {"method": "rate-bounded"},
    {"method": "rate-bounded", "objective": "l2", "enforce": "galerkin"},
    {"method": "sampled", "samples": 8},
    {"method": "lti", "objective": "l2"},
]


@pytest.mark.parametrize("options", CASES, ids=str)
def test_the_newton_matrix_equals_the_dense_product(options, monkeypatch):
    monkeypatch.setattr("pclpv.lmi.newton._CHUNK_FLOATS", 200)  # several strips even at this size
    program, rng = first_program(random_spec(0, **options)), np.random.default_rng(0)
    scalings = [rng.normal(size=group.constant.shape) for group in program.groups]
    columns = (
        [R @ F @ R.mT for R, F in zip(scalings, program.apply(e), strict=True)] for e in np.eye(len(program.cost))
    )
    G = np.array([np.concatenate([F.ravel() for F in column]) for column in columns]).T
    groups = [group.congruent(R) for group, R in zip(program.groups, scalings, strict=True)]
    L = np.tril(NewtonMatrix(program.variables).factor(groups))
    assert pytest.approx(G.T @ G, rel=1e-9, abs=1e-7) == 2 * L @ L.T
    duals = [group.constant * 0 + R + R.mT for group, R in zip(groups, scalings, strict=True)]
    adjoint = Program(program.variables, program.cost, groups).adjoint(duals)
    assert adjoint == pytest.approx(G.T @ np.concatenate([Z.ravel() for Z in duals]))


@pytest.mark.parametrize(("seed", "options"), list(enumerate(CASES)), ids=str)
def test_both_paths_find_the_same_optimum(seed, options):
    ours, theirs = (pclpv.synthesize(random_spec(seed, **options, solver=name)) for name in ("structured", "picos"))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", ["structured", "picos:cvxopt"])
def test_both_paths_agree_on_infeasibility(seed, solver):
    """The first mode is out of the input's reach, so the threshold is known."""
    rng = np.random.default_rng(seed)
    T, pole = rng.normal(size=(3, 3)), rng.uniform(0.5, 2)
    A = T @ np.vstack([[-pole, 0, 0], rng.normal(size=(2, 3))]) @ np.linalg.inv(T)
    for share, status in ((0.9, "solved"), (1.1, "infeasible")):
        assert (
            pclpv.synthesize(spec_of(A, T[:, 1:], design={"alpha": 2 * pole * share, "solver": solver})).status
            == status
        )


def break_down(*_):
    raise ArithmeticError


def test_auto_falls_back_with_a_note_and_structured_reports_failure(cli, monkeypatch):
    monkeypatch.setattr(structured, "solve_structured", break_down)
    (row,) = cli("synth", PAPER, "--json").rows
    assert row["objective"] == pytest.approx(166.6162, rel=1e-5) and "PICOS was used" in row["notes"][0]
    run = cli("synth", PAPER, "--set", "design.solver=structured", "--json", "-o", "other")
    assert (run.status, run.rows[0]["status"]) == (5, "failed")


def test_answers_are_judged_from_the_matrices():
    program = first_program(PAPER)
    good = structured.solve_structured(program, solve.Tolerances())
    assert solve.judge(program, good).doubt < 1e-6
    assert not solve.judge(program, Iterate(0.9 * good.x, good.duals)).feasible
    assert solve.judge(program, Iterate(1.1 * good.x, good.duals)).doubt == pytest.approx(1 / 11, rel=1e-3)
    assert not solve.judge(program, Iterate(None, good.duals)).refuted


def test_a_poor_optimum_gets_a_warning(monkeypatch):
    real = structured.solve_structured

    def lazy(program, tolerances):
        found = real(program, tolerances)
        return Iterate(1.005 * found.x, found.duals)

    monkeypatch.setattr(structured, "solve_structured", lazy)
    assert "0.5% or more above the optimum" in pclpv.synthesize(pclpv.load_spec(PAPER)).notes[0]
