"""How large a design will be, from counts alone, so that one past the limits is refused before anything is built."""

import math
from dataclasses import dataclass, replace

from pclpv.base import limits
from pclpv.base.lists import series
from pclpv.controllers.feedback import Feedback
from pclpv.model.methods import Varies, Where
from pclpv.model.problem import Problem
from pclpv.requirements import pole_regions

MOST_EFFORT_NODES = 400  # past this, a Gauss grid gives way to scattered points
_BYTES_PER_FLOAT = 8
_HELD_COPIES = 12  # of those coefficients in a design; about 16 were measured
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
    problem: Problem
    orders: Orders
    feedback: Feedback | None
    averages: bool

    @property
    def states(self) -> int:
        return self.problem.plant.n + self.problem.design.delay * self.problem.plant.m

    @property
    def certificates(self) -> int:
        return math.comb(len(self.orders.varying) + self.orders.certificate, self.orders.certificate)

    @property
    def gains(self) -> int:
        order = self.orders.gain
        return 0 if self.feedback else math.comb(len(self.orders.measured) + order, order)

    @property
    def functions(self) -> int:
        return max(math.comb(len(self.problem.parameters) + self.orders.gain, self.orders.gain), self.certificates)

    @property
    def rate_corners(self) -> int:
        if self.problem.method.varies is not Varies.WITHIN_RATES:
            return 1
        return 2 ** sum(any(self.problem.parameters[k].rate or ()) for k in self.orders.varying)

    @property
    def effort_blocks(self) -> int:
        orders, varying = self.orders, len(self.orders.varying)
        if not self.gains:
            return 0
        if self.problem.method.where is Where.DRAWS:
            return self.problem.design.samples
        nodes = min(effort_nodes(max(orders.gain, orders.certificate), varying) ** varying, MOST_EFFORT_NODES)
        return nodes * math.comb(max(len(orders.measured) - varying, 0) + orders.gain, orders.gain)

    @property
    def unknowns(self) -> int:
        n, m, sensors = self.states, self.problem.plant.m, self.problem.plant.coefficients.Cy.shape[1]
        certificates = self.certificates + bool(sensors and self.gains)  # an observer has one of its own
        efforts = self.effort_blocks * m * (m + 1) // 2
        return certificates * n * (n + 1) // 2 + self.gains * (m + sensors) * n + efforts

    @property
    def largest_block(self) -> int:
        design, n = self.problem.design, self.states
        ports = sum(self.problem.plant.coefficients.Dw.shape[1:]) * (design.objective in ("l2", "h2"))
        return max(n + ports, 2 * n if pole_regions(self.problem) else 0)

    @property
    def held_floats(self) -> int:
        """The memory that a clock adds.

        On a clock each entry of the held plant is a feature of its own, with a whole block as its coefficient.
        """
        entries = self.problem.clock.added_features(self.problem.physical)
        return _HELD_COPIES * entries * (self.largest_block + self.states) ** 2

    @property
    def floats(self) -> int:
        stacked_rows = self.certificates * self.states + self.gains * self.problem.plant.m
        newton_matrix, basis_tables = 5 * self.unknowns**2, 6 * self.functions**2
        one_block = self.largest_block * stacked_rows
        at_points = 4 * self.rate_corners * (2 * self.functions + _USUAL_POINTS) * one_block
        galerkin_blocks = 8 * self.rate_corners * self.functions**2 * one_block
        pointwise = newton_matrix + basis_tables + at_points + self.held_floats
        if not self.averages:
            return pointwise
        plant = self.feedback.around(self.problem.system.plant) if self.feedback else self.problem.plant
        chaos_tensors = (len(plant.features) + 3 * self.orders.gain) * self.functions**3
        return pointwise + galerkin_blocks + chaos_tensors

    @property
    def excesses(self) -> list[str]:
        """What is past its limit, in words."""
        rows, memory = self.largest_block * (self.functions if self.averages else 1), _BYTES_PER_FLOAT * self.floats
        sizes = (
            (self.unknowns, limits.UNKNOWNS, "unknowns"),
            (rows, limits.LMI_ROWS, "rows in one LMI"),
            (self.rate_corners, limits.RATE_CORNERS, "corners of rates"),
            (-(-memory // 10**9), limits.LMI_BYTES // 10**9, "GB"),
        )
        return [f"{need:,} {what} (the limit is {limit:,})" for need, limit, what in sizes if need > limit]

    @property
    def order(self) -> int:
        return max(self.orders.gain, self.orders.certificate)

    def at_order(self, order: int) -> "_Counts":
        own = self.orders
        return replace(self, orders=replace(own, gain=min(own.gain, order), certificate=min(own.certificate, order)))

    def with_design(self, **changes: int) -> "_Counts":
        return replace(self, problem=self.problem.with_design(**changes))


def require_tractable(problem: Problem, orders: Orders, averages: bool, feedback: Feedback | None) -> None:
    counts = _Counts(problem, orders, feedback, averages)
    if counts.excesses:
        key, remedy = _cause(counts)
        raise problem.place(key).error(
            f"with {counts.states:,} states and {counts.functions:,} basis functions, this design needs "
            f"{series(counts.excesses)}",
            remedy,
        )


def _cause(counts: _Counts) -> tuple[str, str]:
    """The key to blame, and the remedy: the first change that would bring the design within the limits."""
    problem, delay = counts.problem, counts.problem.design.delay
    if counts.rate_corners > limits.RATE_CORNERS:
        return "parameters", "Each parameter with a rate doubles the corners. Give fewer rates, or use theorem2."
    if problem.method.where is Where.DRAWS and not counts.with_design(samples=1).excesses:
        return "design.samples", "Use fewer samples."
    shorter = next((k for k in reversed(range(delay)) if not counts.with_design(delay=k).excesses), None)
    lower = next((k for k in reversed(range(counts.order)) if not counts.at_order(k).excesses), None)
    past_inputs = counts.states - problem.plant.n
    if shorter is not None and (lower is None or past_inputs > problem.plant.n):
        return "design.delay", f"The delay adds {past_inputs:,} of those states. A delay of {shorter} would fit."
    if lower is not None:
        return "design.order", f"An order of {lower} would fit. So might fewer states, parameters or rates."
    if not counts.with_design(delay=0).at_order(0).excesses:
        return "design.delay", f"The delay adds {past_inputs:,} of those states. Shorten it, and lower design.order."
    if not counts.with_design(sample_time=0, delay=0).at_order(0).excesses:
        remedy = (
            "On a clock, memory grows as the fourth power of the states. Reduce the model, or design without a clock."
        )
        return "design.sample_time", remedy
    source = next((key for key in ("dynamics", "A", "table", "vertices") if key in problem.places), "states")
    return source, "The plant has too many states for any order. Reduce the model, such as by leaving out fast modes."
