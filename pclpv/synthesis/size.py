"""How large a design will be, from counts alone, so that one past the limits is refused before anything is built."""

import math
from dataclasses import dataclass

from pclpv.base import limits
from pclpv.model.feedback import Feedback
from pclpv.model.methods import Varies, Where
from pclpv.model.problem import Problem

MOST_EFFORT_NODES = 400  # past this, a Gauss grid gives way to scattered points
_BYTES_PER_FLOAT = 8
_USUAL_POINTS = 100  # of one condition, beside two for each basis function


@dataclass(frozen=True)
class Orders:
    """The degree of the gain in the measured parameters, and of the certificate in the varying ones."""

    gain: int
    measured: list[int]
    certificate: int
    varying: list[int]


def effort_nodes(order: int, dimension: int) -> int:
    """Gauss nodes per parameter for W Y⁻¹ Wᵀ, which is no polynomial. Each is a block, so a grid affords fewer."""
    return 2 * order + 8 if dimension == 1 else order + (4 if dimension == 2 else 2)


@dataclass(frozen=True)
class _Counts:
    spec: Problem
    orders: Orders
    feedback: Feedback | None

    @property
    def states(self) -> int:
        return self.spec.plant.n + self.spec.design.delay * self.spec.plant.m

    @property
    def certificates(self) -> int:
        return math.comb(len(self.orders.varying) + self.orders.certificate, self.orders.certificate)

    @property
    def gains(self) -> int:
        order = self.orders.gain
        return 0 if self.feedback else math.comb(len(self.orders.measured) + order, order)

    @property
    def functions(self) -> int:
        return max(math.comb(len(self.spec.parameters) + self.orders.gain, self.orders.gain), self.certificates)

    @property
    def rate_corners(self) -> int:
        if self.spec.method.varies is not Varies.WITHIN_RATES:
            return 1
        return 2 ** sum(any(self.spec.parameters[k].rate or ()) for k in self.orders.varying)

    @property
    def effort_blocks(self) -> int:
        orders, varying = self.orders, len(self.orders.varying)
        if not self.gains:
            return 0
        if self.spec.method.where is Where.DRAWS:
            return self.spec.design.samples
        nodes = min(effort_nodes(max(orders.gain, orders.certificate), varying) ** varying, MOST_EFFORT_NODES)
        return nodes * math.comb(max(len(orders.measured) - varying, 0) + orders.gain, orders.gain)

    @property
    def unknowns(self) -> int:
        n, m, sensors = self.states, self.spec.plant.m, self.spec.plant.coefficients.Cy.shape[1]
        certificates = self.certificates + bool(sensors and self.gains)  # an observer has one of its own
        efforts = self.effort_blocks * m * (m + 1) // 2
        return certificates * n * (n + 1) // 2 + self.gains * (m + sensors) * n + efforts

    @property
    def largest_block(self) -> int:
        design, n = self.spec.design, self.states
        ports = sum(self.spec.plant.coefficients.Dw.shape[1:]) * (design.objective in ("l2", "h2"))
        return max(n + ports, 2 * n * bool(design.min_damping or design.max_frequency))

    def floats(self, averages: bool) -> int:
        stacked_rows = self.certificates * self.states + self.gains * self.spec.plant.m
        newton_matrix, basis_tables = 5 * self.unknowns**2, 6 * self.functions**2
        one_block = self.largest_block * stacked_rows
        at_points = 4 * self.rate_corners * (2 * self.functions + _USUAL_POINTS) * one_block
        galerkin_blocks = 8 * self.rate_corners * self.functions**2 * one_block
        plant = self.feedback.around(self.spec.plant) if self.feedback else self.spec.plant
        chaos_tensors = (len(plant.features) + 3 * self.orders.gain) * self.functions**3
        return newton_matrix + basis_tables + at_points + averages * (galerkin_blocks + chaos_tensors)


def require_tractable(spec: Problem, orders: Orders, averages: bool, feedback: Feedback | None) -> None:
    counts = _Counts(spec, orders, feedback)
    rows = counts.largest_block * (counts.functions if averages else 1)
    memory = _BYTES_PER_FLOAT * counts.floats(averages)
    needs = (counts.unknowns, rows, memory, counts.rate_corners)
    allowed = (limits.UNKNOWNS, limits.LMI_ROWS, limits.LMI_BYTES, limits.RATE_CORNERS)
    if all(need <= limit for need, limit in zip(needs, allowed, strict=True)):
        return
    raise spec.place("design.samples" if spec.method.where is Where.DRAWS else "design.order").error(
        f"this design needs {counts.functions:,} basis functions, {counts.unknowns:,} unknowns, an LMI of {rows:,} "
        f"rows, {counts.rate_corners:,} corners of rates and about {memory / 1e9:,.1f} GB; the limits are "
        f"{limits.UNKNOWNS:,} unknowns, {limits.LMI_ROWS:,} rows, {limits.RATE_CORNERS} corners and "
        f"{limits.LMI_BYTES / 1e9:g} GB",
        "Lower it, or use fewer parameters or rates.",
    )
