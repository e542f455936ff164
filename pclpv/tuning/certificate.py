"""A Lyapunov matrix that is tuned along with the controller, for when frozen loops say too little of moving ones.

It only steers the search: the judge finds and proves a certificate of its own. With L = He(A Y) + step · A Y Aᵀ − Y',
the conditions of `lmi.conditions` are solved for their bound, which is then an eigenvalue with an exact gradient.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, combine, grid, he, inverse, whitener
from pclpv.chaos.basis import Basis, total_degree
from pclpv.classical.gradients.figures import Figure
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.model.methods import Varies
from pclpv.model.problem import Problem
from pclpv.tuning.aims import FIRM, Over, Term

_MOST_UNKNOWNS = 1500
_MOST_CORNERS = 64
_ROOM = 0.002  # of the slowest frozen decay at the start, which the certificate is to keep beyond alpha
# The bound's share of the objective. The rest stays with the frozen figure, which the bound only exceeds.
SHARE_OF_BOUND = {"l2": 1.0, "h2": 1.0, "cost": 0.005, "expected-cost": 0.005, "feasibility": 0.01}


@dataclass(frozen=True)
class Certificate:
    """The form of the Lyapunov matrix Y = frame · Σ φ_i S_i · frameᵀ. Its unknowns are the upper triangles of the S_i.

    `derivatives` give the rates of the φ_i at each corner of the parameters' rates. `decay` is a typical decay rate.
    """

    problem: Problem
    basis: Basis
    derivatives: Array
    frame: Array
    decay: float

    @classmethod
    def near(cls, problem: Problem, loops: TunedLoops, units: Array) -> "Certificate | None":
        """The form whose frame suits the mean of these loops' own Lyapunov matrices. None if it is too large."""
        design, n, d = problem.design, len(units), len(problem.laws)
        may_vary = problem.method.varies is Varies.WITHIN_RATES
        rates = {k: each.rate for k, each in enumerate(problem.parameters) if each.rate and may_vary}
        order = int(design.order if design.lyapunov_order is None else design.lyapunov_order)
        while order >= 0 and math.comb(order + len(rates), order) * n * (n + 1) / 2 > _MOST_UNKNOWNS:
            order -= 1
        speeds = [np.unique(rates.get(k, 0.0) if order else 0.0) for k in range(d)]
        if order < 0 or math.prod(map(len, speeds)) > _MOST_CORNERS:
            return None
        basis = Basis.of(problem.laws, total_degree(d, order, rates))
        frozen = loops.gramian(design.alpha, np.diag(units**2), transposed=True)
        mean = (frozen / np.einsum("kii,i->k", frozen, units**-2)[:, None, None]).mean(axis=0)
        decay = -np.median(loops.poles.real.max(axis=1))
        derivatives = np.array([basis.derivative(each) for each in grid(speeds)])
        return cls(problem, basis, derivatives, inverse(whitener(mean)), decay)

    def start(self) -> Array:
        n = len(self.frame)
        return (np.eye(len(self.basis), 1) * np.eye(n)[np.triu_indices(n)] / 2).ravel()


class Conditions:
    """A certificate's conditions on some loops, in its frame, with an axis for the corners after that of the points.

    Pulling one of its figures also adds to `slope`, the gradient in the certificate's unknowns.
    """

    def __init__(self, certificate: Certificate, phi: Array, unknowns: Array, loops: TunedLoops) -> None:
        n, self.into = len(certificate.frame), inverse(certificate.frame)
        self.certificate, self.loops, self.phi, self.slope = certificate, loops, phi, np.zeros_like(unknowns)
        S = np.zeros((phi.shape[1], n, n))
        S[:, *np.triu_indices(n)] = unknowns.reshape(len(S), -1)
        self.phi_rates = (phi @ certificate.derivatives).swapaxes(0, 1)
        self.Y, self.Y_rates = combine(phi, he(S))[:, None], combine(self.phi_rates, he(S))
        B, C, D = loops.system(loops.ports.performance)
        self.A, self.B = (self.into @ loops.A @ certificate.frame)[:, None], (self.into @ B)[:, None]
        self.C, self.D = (C @ certificate.frame)[:, None], D[:, None]

    def terms(self, penalty: float, with_bound: bool) -> Iterator[Term]:
        """The certificate's terms of the merit. Raises LinAlgError unless Y ≻ 0, and with the bound also L ≺ 0."""
        design, growth = self.certificate.problem.design, self.growth()
        yield Term(growth.mapped(growth.values + _ROOM, 1.0), FIRM * penalty, floor=0.0)
        share = SHARE_OF_BOUND[design.objective]
        if with_bound and design.objective == "l2":
            yield Term(self._least_level(0.0, self.C, self.D).log(), share)
        elif with_bound and design.objective == "h2":
            yield Term(self._least_level(0.0, self.C[:, :, :0], self.D[:, :, :0]).log(0.5), share)
            yield Term(self._variance().log(0.5), share)
        elif with_bound:
            yield Term(self._least_level(design.alpha, self.C[:, :, :0], self.D[:, :, :0]).log(), share)
            yield Term(self._variance(), share, Over.MEAN)

    def growth(self) -> Figure:
        """The rates at which V can grow beyond −α, in units of the frozen decay."""
        alpha, root = self.certificate.problem.design.alpha, inverse(np.linalg.cholesky(self.Y))
        values, vectors = np.linalg.eigh(root @ self._flow(alpha)[1] @ root.mT)
        x, none = root.mT @ vectors, np.zeros((*vectors.shape[:2], 0, vectors.shape[3]))
        found = self._figure(values, alpha, x, none, none, values)
        return found.mapped(found.values / (2 * self.certificate.decay), 1 / (2 * self.certificate.decay))

    def _flow(self, alpha: float) -> tuple[Array, Array]:
        """A hastened by alpha, and its L."""
        time = self.loops.time
        A = time.hastened(self.A, alpha)
        return A, he(A @ self.Y) + time.step * A @ self.Y @ A.mT - self.Y_rates

    def _least_level(self, alpha: float, C: Array, D: Array) -> Figure:
        """The least γ of the bounded real lemma; without outputs, the factor by which Y bounds the covariance."""
        (A, L), step, count = self._flow(alpha), self.loops.time.step, self.B.shape[3]
        coupling = np.concatenate([self.B, (self.Y + step * A @ self.Y) @ C.mT], axis=3)
        direct = np.block([[np.zeros((len(D), 1, count, count)), D.mT], [D, step * C @ self.Y @ C.mT]])
        root = inverse(np.linalg.cholesky(-L))
        halfway = root @ coupling
        values, vectors = np.linalg.eigh(direct + halfway.mT @ halfway)
        w, z = np.split(vectors, [count], axis=2)
        return self._figure(values, alpha, root.mT @ halfway @ vectors, w, z, 0 * values)

    def _figure(self, values: Array, alpha: float, x: Array, w: Array, z: Array, on_Y: Array) -> Figure:
        """Eigenvalues that change as the conditions' quadratic form at the columns (x, w, z), less on_Y · xᵀY x."""
        time, port, states = self.loops.time, self.loops.ports.performance, self.loops.states

        def pull(weights: Array, slope: Array) -> None:
            each = weights.reshape(values.shape)[:, :, None]
            p = time.hastened(self.A, alpha).mT @ x + self.C[:, :, : z.shape[2]].mT @ z
            in_Y = he(each * p @ x.mT) + time.step * each * p @ p.mT - each * on_Y[:, :, None] * x @ x.mT
            self._add(in_Y.sum(axis=1), -each * x @ x.mT)
            state, flow = self.certificate.frame @ self.Y @ (x + time.step * p), 2 * each * (self.into.mT @ x)
            rows, columns = (slice(s.start, s.start + v.shape[2]) for s, v in ((port.rows, z), (port.columns, w)))
            slope[:, states, states] += time.hastening(alpha)[0] * (flow @ state.mT).sum(axis=1)
            slope[:, states, columns] += (flow @ w.mT).sum(axis=1)
            slope[:, rows, states] += (2 * each * z @ state.mT).sum(axis=1)
            slope[:, rows, columns] += (2 * each * z @ w.mT).sum(axis=1)

        return Figure(values.reshape(len(values), -1), pull)

    def _variance(self) -> Figure:
        """tr(C Y Cᵀ)."""
        C, Y, loops = self.C[:, 0], self.Y[:, 0], self.loops

        def pull(weights: Array, slope: Array) -> None:
            self._add(weights[..., None] * C.mT @ C, 0 * self.Y_rates)
            slope[:, loops.ports.performance.rows, loops.states] += (
                2 * weights[..., None] * C @ Y @ self.certificate.frame.T
            )

        return Figure((C @ Y * C).sum(axis=(1, 2))[:, None], pull)

    def _add(self, in_Y: Array, in_rates: Array) -> None:
        """Adds slopes in Y and in its rates to those in the unknowns."""
        in_S = np.tensordot(self.phi, in_Y, (0, 0)) + np.tensordot(self.phi_rates, in_rates, ((0, 1), (0, 1)))
        self.slope += he(in_S)[:, *np.triu_indices(in_S.shape[1])].ravel()
