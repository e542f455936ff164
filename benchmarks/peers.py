"""General solvers on one of our programs.

Each gets the constraints as one sparse matrix per block, which is the cheapest form for a modelling layer to take
in, and the same tolerances as we use.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import cvxopt
import cvxpy
import numpy as np
import picos
import scipy.sparse as sparse
from sdpap import sdpaputils
from threadpoolctl import ThreadpoolController

from pclpv.lmi.program import Program, Tolerances

_CORES = len(os.sched_getaffinity(0))
_THREAD_POOLS = ThreadpoolController()


def blocks(program: Program) -> Iterator[tuple[sparse.csc_matrix, np.ndarray]]:
    """(G, C) with the block equal to reshape(G x) + C."""
    variables = program.variables
    spread = sparse.identity(len(variables), format="csr")[variables.source]
    for group in program.groups:
        for p, constant in enumerate(group.constant):
            half = sparse.csr_matrix((constant.size, len(variables)))
            for part in group.parts:
                terms = sum(
                    sparse.kron(sparse.csr_matrix(part.U[p, :, b]), sparse.csr_matrix(V.T))
                    for b, V in enumerate(part.V)
                )
                start = part.start + p * terms.shape[1] * part.local
                half += terms @ spread[start : start + terms.shape[1]]
            transposed = np.arange(constant.size).reshape(constant.shape).T.ravel()
            yield (half + half[transposed]).tocsc(), constant


def optimum(program: Program, peer: str) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tolerances = Tolerances.usual(program)
        return _picos(program, tolerances) if peer == "picos-cvxopt" else _cvxpy(program, peer, tolerances)


def _picos(program: Program, tolerances: Tolerances) -> float:
    problem, x = picos.Problem(), picos.RealVariable("x", len(program.cost))
    for G, C in blocks(program):
        entries = G.tocoo()
        matrix = cvxopt.spmatrix(entries.data, entries.row.astype(int), entries.col.astype(int), G.shape)
        problem.add_constraint(
            picos.expressions.AffineExpression("F", C.shape, {x: matrix, (): cvxopt.matrix(C.ravel())}) << 0
        )
    problem.minimize = picos.Constant(program.cost) | x
    problem.solve(
        solver="cvxopt",
        primals=None,
        cvxopt_kktsolver="chol",
        max_iterations=tolerances.iterations,
        rel_ipm_opt_tol=tolerances.gap,
        rel_prim_fsb_tol=tolerances.residual,
        rel_dual_fsb_tol=tolerances.residual,
    )
    return float(program.cost @ x.np)


def _cvxpy(program: Program, peer: str, tolerances: Tolerances) -> float:
    gap, residual = tolerances.gap, tolerances.residual
    options = {
        "sdpa": {"epsilonStar": gap, "epsilonDash": residual, "numThreads": _CORES},
        "clarabel": {"tol_gap_rel": gap, "tol_gap_abs": gap / 100, "tol_feas": residual, "max_threads": _CORES},
        "scs": {"eps_abs": residual, "eps_rel": gap},
    }[peer]
    x = cvxpy.Variable(len(program.cost))
    constraints = [cvxpy.reshape(G @ x, C.shape, order="F") + C << 0 for G, C in blocks(program)]
    with _sdpa_at_its_best() if peer == "sdpa" else nullcontext():
        cvxpy.Problem(cvxpy.Minimize(program.cost @ x), constraints).solve(solver=peer.upper(), **options)
    return float(program.cost @ x.value)


@contextmanager
def _sdpa_at_its_best() -> Iterator[None]:
    """Spare SDPA two costs that add nothing to its answer.

    It fills the cores with threads of its own, from which those of the BLAS would only take time. And its wrapper
    ends with a search for eigenvalues, for a report that CVXPY does not read.
    """
    with _THREAD_POOLS.limit(limits=1), patch.object(sdpaputils, "get_primalerror", lambda *_: None):
        yield
