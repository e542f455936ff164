"""The structured path against dense algebra and against PICOS."""

from dataclasses import replace

import cvxopt
import numpy as np
import pytest

import pclpv
from pclpv.lmi import cholesky, cone, dense, solve, steps, structured
from pclpv.lmi.newton import NewtonMatrix
from pclpv.lmi.program import Iterate, Program, Tolerances
from pclpv.lmi.warm import with_more_blocks
from pclpv.synthesis.formulations import formulations_of
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.pointwise import PointwiseSolver
from pclpv.synthesis.structure import structure_of
from pclpv.synthesis.thresholds import COST_SLACK
from tests.support import PAPER, affine, spec_of, uniform


def random_spec(seed, **options):
    rng = np.random.default_rng(seed)
    A, B = affine(rng.normal(size=(3, 3)), 0.3 * rng.normal(size=(3, 3)), "sin(p)"), rng.normal(size=(3, 2))
    ports = {"Bw": rng.normal(size=(3, 1)), "C": np.eye(5, 3), "D": np.eye(5, 2, -3)}
    return spec_of(A, B, {"p": uniform(-1, 1, rate=[-1, 2])}, **ports, design={"alpha": 0.3, **options})


def first_program(spec):
    bench = PointwiseSolver(structure_of(pclpv.load_spec(spec)), Log())
    objective = OBJECTIVES[bench.problem.design.objective](bench)
    return bench.program(objective.task(formulations_of(bench.structure, objective.measure)[0]))[0]


CASES = [
    {"method": "theorem2", "enforce": "galerkin", "order": 2},
    {"method": "theorem1", "min_damping": 0.5, "max_frequency": 9},
    {"method": "rate-bounded"},
    {"method": "rate-bounded", "objective": "l2", "enforce": "galerkin"},
    {"method": "sampled", "samples": 8},
    {"method": "lti", "objective": "l2"},
]


@pytest.mark.parametrize("options", [*CASES, {"objective": "h2"}], ids=str)
def test_the_newton_matrix_equals_the_dense_product(options, monkeypatch):
    monkeypatch.setattr("pclpv.lmi.newton._STRIP_FLOATS", 200)  # several strips even at this size
    program, rng = first_program(random_spec(0, **options)), np.random.default_rng(0)
    scalings = [rng.normal(size=group.constant.shape) for group in program.groups]
    columns = (
        [R @ F @ R.mT for R, F in zip(scalings, program.apply(e), strict=True)] for e in np.eye(len(program.cost))
    )
    G = np.array([np.concatenate([F.ravel() for F in column]) for column in columns]).T
    groups = [group.congruent(R) for group, R in zip(program.groups, scalings, strict=True)]
    divide, H = NewtonMatrix(program).factor(groups), G.T @ G
    assert pytest.approx(H, rel=1e-7, abs=1e-9 * H.max()) == H @ np.array([divide(column) for column in H]).T
    duals = [group.constant * 0 + R + R.mT for group, R in zip(groups, scalings, strict=True)]
    adjoint = Program(program.variables, program.cost, groups).adjoint(duals)
    assert adjoint == pytest.approx(G.T @ np.concatenate([Z.ravel() for Z in duals]))


@pytest.mark.parametrize(("seed", "options"), list(enumerate(CASES)), ids=str)
def test_both_paths_find_the_same_optimum(seed, options):
    program = first_program(random_spec(seed, **options))
    ours, theirs = (program.objective(solve.solve(program, name).x) for name in ("structured", "picos"))
    assert ours == pytest.approx(theirs, rel=1e-5)
    # Rough rounds lead the two to different points, so whole designs agree to the slack that is allowed between points.
    ours, theirs = (pclpv.synthesize(random_spec(seed, **options, solver=name)) for name in ("structured", "picos"))
    assert ours.objective == pytest.approx(theirs.objective, rel=COST_SLACK)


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
    good = structured.solve_structured(program, Tolerances())
    assert solve.checked_solution(program, good, Tolerances()).doubt < 1e-6
    assert not solve.checked_solution(program, Iterate(0.9 * good.x, good.duals), Tolerances()).feasible
    assert solve.checked_solution(program, Iterate(1.1 * good.x, good.duals), Tolerances()).doubt == pytest.approx(
        1 / 11, rel=1e-3
    )
    assert not solve.checked_solution(program, Iterate(None, good.duals), Tolerances()).refuted


def test_a_poor_optimum_gets_a_warning(monkeypatch):
    real = structured.solve_structured

    def lazy(*args):
        found = real(*args)
        return Iterate(1.005 * found.x, found.duals)

    monkeypatch.setattr(structured, "solve_structured", lazy)
    assert (
        "up to about 0.5% above the optimum"
        in pclpv.synthesize(pclpv.load_spec(PAPER, ["design.solver=structured"])).notes[0]
    )


def test_the_first_iterations_are_those_of_cvxopt():
    program = first_program(PAPER)
    G = np.hstack([F.reshape(len(F), -1) for F in dense.images(program)]).T
    h = -dense.flat([group.constant for group in program.groups])
    dims = {"l": 0, "q": [], "s": [len(C) for group in program.groups for C in group.constant]}
    data = (cvxopt.matrix(np.ascontiguousarray(each)) for each in (program.cost, G, h))
    theirs = cvxopt.solvers.conelp(*data, dims, options={"maxiters": 4, "show_progress": False})
    ours = structured.solve_structured(program, Tolerances(iterations=4))
    assert ours.x == pytest.approx(np.ravel(theirs["x"]), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("seed", "options"), list(enumerate(CASES)), ids=str)
def test_a_direct_run_finds_the_optimum_of_an_embedded_one(seed, options):
    program, tolerances = first_program(random_spec(seed, **options)), Tolerances(1e-5, 1e-6)
    direct, embedded = (structured.solve_structured(program, tolerances, direct=each) for each in (True, False))
    assert solve.checked_solution(program, direct, tolerances).settled
    assert program.objective(direct.x) == pytest.approx(program.objective(embedded.x), rel=2e-5)


def test_a_large_run_finds_the_optimum_from_fewer_newton_matrices(monkeypatch):
    monkeypatch.setattr(structured._DirectRun, "single_from", 0)
    for name, value in {"LARGE": 0, "_TILE": 16}.items():
        monkeypatch.setattr(cholesky, name, value)
    rng = np.random.default_rng(0)
    A = affine(rng.normal(size=(12, 12)) / 3 - np.eye(12), 0.03 * rng.normal(size=(12, 12)), "sin(p)")
    spec = spec_of(A, rng.normal(size=(12, 2)), {"p": uniform(-1, 1)}, design={"order": 1})
    program, tolerances = first_program(spec).merged(), Tolerances(1e-5, 1e-6)
    large, plain = structured._LargeRun(program, tolerances), structured._DirectRun(program, tolerances)
    found, expected = large.solve(None), plain.solve(None)
    assert solve.checked_solution(program, found, tolerances).settled
    assert program.objective(found.x) == pytest.approx(program.objective(expected.x), rel=2e-5)
    assert large.iterations < plain.iterations


def test_a_matrix_factored_by_tiles_is_the_same_on_any_number_of_cores(monkeypatch):
    for name, value in {"LARGE": 0, "_TILE": 6}.items():
        monkeypatch.setattr(cholesky, name, value)
    root = np.random.default_rng(0).normal(size=(29, 40))
    alone, shared = root @ root.T, root @ root.T
    for H, count in ((alone, 1), (shared, 3)):
        monkeypatch.setattr("pclpv.base.cores.usable_cores", lambda count=count: count)
        assert cholesky.factor_in_place(H)
    assert np.array_equal(alone, shared) and np.allclose(np.triu(alone), np.linalg.cholesky(root @ root.T).T)
    assert not cholesky.factor_in_place(root @ root.T - 5 * np.eye(29))


def test_a_pair_stays_scaled_after_a_step():
    roots = np.random.default_rng(0).normal(size=(4, 30, 5, 5))
    S, Z, dS, dZ = roots @ roots.mT
    pair = cone.Pair.of(S, Z)
    moved = pair.moved(pair.scaled(dS), pair.back.mT @ dZ @ pair.back)
    assert np.allclose(moved.slack, S + dS) and np.allclose(moved.dual, Z + dZ)
    assert np.allclose(moved.R @ moved.back, np.eye(5))
    values = np.linalg.eigvalsh(S - Z)
    assert cone.largest_eigenvalue([S - Z]) == pytest.approx(values.max())
    assert cone.largest_eigenvalue([S - Z, Z - S]) == pytest.approx(np.abs(values).max())
    assert cone.largest_eigenvalue([S - Z], 1e3) == 1e3


@pytest.mark.parametrize("method", ["single", "qr"])
def test_every_way_to_take_a_step_finds_the_same_optimum(method, monkeypatch):
    program = first_program(random_spec(1, method="rate-bounded"))
    usual = solve.solve(program, "structured")
    if method == "single":
        monkeypatch.setattr(structured._EmbeddedRun, "single_from", 0)
    else:
        monkeypatch.setattr(NewtonMatrix, "factor", break_down)
    other = solve.solve(program, "structured")
    assert other.settled and program.objective(other.x) == pytest.approx(program.objective(usual.x), rel=1e-6)


@pytest.mark.parametrize("options", CASES[:3], ids=str)
def test_writing_a_tiny_program_out_changes_no_result(options, monkeypatch):
    program = first_program(random_spec(0, **options))
    monkeypatch.setattr(steps, "_TINY_FLOPS", 0)
    by_structure = solve.solve(program, "structured")
    monkeypatch.setattr(steps, "_TINY_FLOPS", np.inf)
    monkeypatch.setattr(steps, "NewtonMatrix", None)  # so that falling back on the structure fails the test
    written_out = solve.solve(program, "structured", Tolerances(1e-6, 1e-7))
    assert written_out.settled
    assert program.objective(written_out.x) == pytest.approx(program.objective(by_structure.x), rel=2e-6)


def test_a_run_that_stops_short_is_passable_only_if_the_caller_says_so():
    program = first_program(PAPER)
    short = structured.solve_structured(program, Tolerances(gap=1e-2, residual=1e-2))
    strict, lenient = (
        solve.checked_solution(program, short, Tolerances(residual=1e-2, passable=x)) for x in (0.0, 1e-2)
    )
    assert strict.doubt == lenient.doubt and lenient.settled and not strict.settled


def test_a_start_for_more_blocks_reaches_the_same_optimum():
    whole = first_program(random_spec(1, method="rate-bounded"))
    fewer = replace(whole, groups=[without_last_block(group) for group in whole.groups[:-1]] + whole.groups[-1:])
    first, cold = solve.solve(fewer), solve.solve(whole)
    warm = structured.solve_structured(whole, Tolerances(), with_more_blocks(whole, first.x, first.duals), direct=True)
    assert whole.objective(warm.x) == pytest.approx(whole.objective(cold.x), rel=1e-6)


def without_last_block(group):
    return replace(group, constant=group.constant[:-1], parts=tuple(replace(p, U=p.U[:-1]) for p in group.parts))
