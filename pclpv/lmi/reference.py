"""The same program as plain matrix inequalities in PICOS: slow, and easy to trust."""

import warnings

import numpy as np
import picos

from pclpv.lmi.program import Iterate, Part, Program, Tolerances


def available_solvers() -> list[str]:
    """Those that PICOS finds and that take semidefinite constraints."""
    problem = picos.Problem()
    problem.add_constraint(picos.SymmetricVariable("X", 2) >> 0)
    return [name for name in picos.available_solvers() if picos.solvers.get_solver(name).supports(problem.footprint)]


def solve_with_picos(program: Program, tolerances: Tolerances, solver: str = "cvxopt") -> Iterate:
    variables, problem = program.variables, picos.Problem()
    matrices = {}  # by their first entry
    for name, unknown in variables.unknowns.items():
        make = picos.SymmetricVariable if unknown.symmetric else picos.RealVariable
        for k in range(len(unknown.members)):
            start = variables.spans[name].start + k * unknown.rows * unknown.columns
            matrices[start] = make(f"{name}{k}", unknown.shape[1:])

    def stack(part: Part, p: int) -> picos.expressions.AffineExpression:
        if part.local:
            return matrices[part.start + p * part.shape[1] * part.shape[2]]
        return picos.block([[X] for start, X in matrices.items() if part.span.start <= start < part.span.stop])

    constraints = []
    for group in program.groups:
        shared = [stack(part, 0) for part in group.parts]
        own = []
        for p, constant in enumerate(group.constant):
            half = picos.Constant(constant / 2)
            for part, X in zip(group.parts, shared, strict=True):
                X = stack(part, p) if part.local else X
                for b, V in enumerate(part.V):
                    half += picos.Constant(part.U[p, :, b].copy()) * (X * picos.Constant(V.copy()))
            own.append(problem.add_constraint(half + half.T << 0))
        constraints.append(own)
    weights = np.zeros(variables.entries)
    weights[variables.free] = program.cost
    costs = [(weights[start : start + len(X)].reshape(X.shape), X) for start, X in matrices.items()]
    terms = [picos.Constant(weight) | X for weight, X in costs if weight.any()]
    if program.curvature is not None:
        values, vectors = np.linalg.eigh(program.curvature / 2)
        root = np.zeros((len(values), variables.entries))
        root[:, variables.free] = (vectors * np.sqrt(values.clip(0))).T
        parts = [picos.Constant(root[:, start : start + len(X)].copy()) * X.T.vec for start, X in matrices.items()]
        terms.append(abs(picos.sum(parts)) ** 2)
    if terms:
        problem.minimize = sum(terms[1:], terms[0])
    # Left to choose, PICOS follows a stalled run by one with LDL, which on many blocks takes hours.
    solution = _run(
        problem, tolerances, solver, None if sum(g.constant.size for g in program.groups) < 1500 else "chol"
    )
    duals = None
    if all(constraint.dual is not None for own in constraints for constraint in own):
        duals = [
            np.array([np.array(constraint.dual) for constraint in own]).reshape(group.constant.shape)
            for own, group in zip(constraints, program.groups, strict=True)
        ]
    if solution.problemStatus == "infeasible" or not any(X.valued for X in matrices.values()):
        return Iterate(None, duals)
    entries = np.concatenate([X.np2d.ravel() if X.valued else np.zeros(len(X)) for X in matrices.values()])
    return Iterate(entries[variables.free], duals)


def _run(problem: picos.Problem, tolerances: Tolerances, solver: str, factorisation: str | None) -> picos.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the result is checked afterwards, whatever PICOS thinks of it
        return problem.solve(
            solver=solver,
            primals=None,
            cvxopt_kktsolver=factorisation,
            max_iterations=tolerances.iterations,
            rel_ipm_opt_tol=tolerances.gap,
            abs_ipm_opt_tol=tolerances.gap / 100,
            rel_prim_fsb_tol=tolerances.residual,
            rel_dual_fsb_tol=tolerances.residual,
        )
