"""The linear system of an interior-point step, solved by the cheapest method that is still accurate.

With the scaling folded into G, the system is  P ux + Gᵀ uz = bx,  G ux − uz = bz,  where P is the cost's curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, he
from pclpv.lmi import dense
from pclpv.lmi.newton import NewtonMatrix
from pclpv.lmi.program import Program

_TINY_FLOPS = 5e6  # up to here, arithmetic on G costs less than Python's overhead on its structure
_GRADIENT_STEPS: dict[type, int] = {np.float32: 25, np.float64: 6}
_UNKNOWNS_PER_STEP = 200  # for so many, single precision saves about the time of one more conjugate gradient
_STRAINED = 8  # conjugate gradients, after which single precision seldom lasts another iteration
_DIVERGED = 100  # times the least error so far: rounding has taken over
_INACCURATE = 100  # times the wanted error: the next method is called for
_RIDGE = 1e-14  # of each column of G, so that an unknown which no block constrains stays put


@dataclass(frozen=True)
class Step:
    ux: Array
    uz: list[Array]
    error: float  # in the first equation; the second holds by construction


Solver = Callable[[Array, list[Array]], Step]


class Stepper:
    """Moves on to a more accurate method when the present one fails, and stays there, since H only gets worse.

    Single precision is tried from `single_from` unknowns, for as long as it needs few conjugate gradients.
    Cholesky's method squares the condition number, which a lightly damped mode cannot afford. QR does not, but needs G
    written out, so it is used only where that takes at most `dense_flops`.
    """

    def __init__(self, program: Program, wanted_error: float, dense_flops: float, single_from: int) -> None:
        self.program, self.wanted_error = program, wanted_error
        unknowns = program.variables.shared
        self._methods = [partial(self._by_cholesky, np.float32)] * (unknowns >= single_from)
        self._affordable_steps = min(1 + unknowns // _UNKNOWNS_PER_STEP, _STRAINED) if self._methods else np.inf
        if dense.cholesky_flops(program) <= _TINY_FLOPS:
            self._methods.append(partial(self._by_dense_cholesky))
        self._methods.append(partial(self._by_cholesky, np.float64))
        rows = sum(group.constant.size for group in program.groups) / 2
        if program.curvature is None and 4 * rows * len(program.cost) ** 2 <= dense_flops:
            self._methods.append(partial(self._by_qr))
        self._newton: NewtonMatrix | None = None
        self._is_strained = False

    def prepare(self, scalings: list[Array]) -> Solver:
        """A solver for the system with each block of G replaced by R G Rᵀ."""
        if self._is_strained:
            self._move_on()
        solver = self._first_that_factors(scalings)

        def solve(bx: Array, bz: list[Array]) -> Step:
            nonlocal solver
            step = solver(bx, bz)
            while not step.error < _INACCURATE * self.wanted_error and len(self._methods) > 1:
                self._move_on()
                solver = self._first_that_factors(scalings)
                step = solver(bx, bz)
            return step

        return solve

    def _move_on(self) -> None:
        self._methods.pop(0)
        self._newton, self._is_strained, self._affordable_steps = None, False, np.inf

    def _first_that_factors(self, scalings: list[Array]) -> Solver:
        while len(self._methods) > 1:
            try:
                return self._methods[0](scalings)
            except ArithmeticError:
                self._move_on()
        return self._methods[0](scalings)

    def _by_cholesky(self, precision: type, scalings: list[Array]) -> Solver:
        groups = [group.congruent(R) for group, R in zip(self.program.groups, scalings, strict=True)]
        self._newton = self._newton or NewtonMatrix(self.program, precision)
        scaled, precondition = replace(self.program, groups=groups), self._newton.factor(groups)
        return partial(self._conjugate_gradients, scaled, precondition, _GRADIENT_STEPS[precision])

    def _by_dense_cholesky(self, scalings: list[Array]) -> Solver:
        rows = np.hstack([F.reshape(len(F), -1) for F in self._scaled_images(scalings)])
        scaled = dense.WrittenOut(rows, self.program.bend)
        precondition, most = scaled.factor(self.program.curvature), _GRADIENT_STEPS[np.float64]
        ends = np.cumsum([R.size for R in scalings]).tolist()

        def solve(bx: Array, bz: list[Array]) -> Step:
            step = self._conjugate_gradients(scaled, precondition, most, bx, [dense.flat(bz)])
            blocks = [step.uz[0][end - R.size : end].reshape(R.shape) for R, end in zip(scalings, ends, strict=True)]
            return Step(step.ux, [he(Z) / 2 for Z in blocks], step.error)

        return solve

    def _conjugate_gradients(
        self,
        scaled: Program | dense.WrittenOut,
        precondition: Callable[[Array], Array],
        most: int,
        bx: Array,
        bz: list[Array],
    ) -> Step:
        """One step is enough until H is nearly singular."""
        ux, uz = np.zeros(len(bx)), [-Z for Z in bz]
        residual, direction, energy, best = bx - scaled.adjoint(uz), ux, np.inf, Step(ux, uz, np.inf)
        for done in range(most):
            self._is_strained = done >= self._affordable_steps
            guess = precondition(residual)
            previous, energy = energy, float(guess @ residual)
            direction = guess + energy / previous * direction
            change = scaled.apply(direction)
            bend = sum(float(np.vdot(F, F)) for F in change) + float(direction @ scaled.bend(direction))
            length = energy / (bend or 1.0)
            ux, uz = ux + length * direction, [Z + length * F for Z, F in zip(uz, change, strict=True)]
            residual = bx - scaled.adjoint(uz) - scaled.bend(ux)
            error = float(np.linalg.norm(residual))
            best = Step(ux, uz, error) if error < best.error else best
            if not self.wanted_error < error < _DIVERGED * best.error or not energy:
                break
        return best

    @cached_property
    def _images(self) -> list[Array]:
        return dense.images(self.program)

    def _scaled_images(self, scalings: list[Array]) -> list[Array]:
        return [R @ F @ R.mT for R, F in zip(scalings, self._images, strict=True)]

    def _by_qr(self, scalings: list[Array]) -> Solver:
        packings = [_Packing(*R.shape[:2]) for R in scalings]
        G = np.hstack([each.pack(F) for each, F in zip(packings, self._scaled_images(scalings), strict=True)])
        lengths = np.linalg.norm(G, axis=1)
        ridge = np.diag(np.where(lengths > 0, _RIDGE * lengths, 1.0))
        Q, triangle = scipy.linalg.qr(np.hstack([G, ridge]).T, mode="economic", overwrite_a=True, check_finite=False)
        Q, ends = Q[: G.shape[1]], np.cumsum([each.length for each in packings])[:-1]
        divide = partial(scipy.linalg.solve_triangular, triangle, check_finite=False)

        def solve(bx: Array, bz: list[Array]) -> Step:
            packed = np.concatenate([each.pack(Z) for each, Z in zip(packings, bz, strict=True)])
            image = divide(bx, trans="T") + packed @ Q
            uz = Q @ image - packed
            mending = divide(bx - G @ uz, trans="T")  # wins back the digits that the last line cancels
            uz += Q @ mending
            blocks = [each.unpack(own) for each, own in zip(packings, np.split(uz, ends), strict=True)]
            return Step(divide(image + mending), blocks, float(np.linalg.norm(bx - G @ uz)))

        return solve


class _Packing:
    """Symmetric blocks as one vector of their upper triangles, with the same inner product."""

    def __init__(self, blocks: int, size: int) -> None:
        self.shape, (self.i, self.j) = (blocks, size, size), np.triu_indices(size)
        self.weights, self.length = np.where(self.i == self.j, 1.0, np.sqrt(2)), blocks * len(self.i)

    def pack(self, Z: Array) -> Array:
        return (Z[..., self.i, self.j] * self.weights).reshape(*Z.shape[:-3], -1)

    def unpack(self, packed: Array) -> Array:
        Z = np.empty(self.shape)
        Z[:, self.i, self.j] = Z[:, self.j, self.i] = packed.reshape(len(Z), -1) / self.weights
        return Z
