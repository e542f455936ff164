"""Why there is no solution. A solver's word "infeasible" can be false, so it is tested a second way."""

import numpy as np
import scipy.linalg

from pclpv.arrays import Array, in_chunks
from pclpv.lmi.affine import Condition
from pclpv.problem import Spec
from pclpv.synthesis.objectives import Objective
from pclpv.synthesis.workbench import Answer, Task
from pclpv.verification.figures import highest


def widest_margin(objective: Objective) -> Answer:
    """Maximise the margin of the homogeneous conditions under Y ⪯ I. This always has a solution, Y = 0."""
    positive, *others = objective.bench.conditions(objective.goal(1.0))
    bounded = Condition("bounded", -positive.half).with_margin(-1.0)
    wanted = [each.with_margin("margin") for each in (positive, *others)]
    bench = objective.bench
    for each in others:  # an L2 design has gathered its points under another name
        if each.name == "decay" and ("l2", each.key) in bench.points:
            bench.add_points(each, bench.points["l2", each.key])
    return bench.solve(Task([*wanted, bounded], {"margin": objective.constant(-np.ones((1, 1)))}))


def unreachable_mode(spec: Spec, suspects: Array | None) -> str | None:
    """A sentence on a frozen point where no input moves a mode that is too slow (the Hautus test), if there is one."""
    plant, n, alpha = spec.plant.closed, spec.plant.n, spec.design.alpha
    typical = plant.at(np.linspace(spec.low, spec.high, 5))
    inputs = np.abs(typical.B).mean(axis=0)
    # Balancing keeps the test from depending on the units of the states.
    A = np.abs(typical.A).mean(axis=0)
    units = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    reach = np.linalg.norm(inputs / units[:, None], axis=0)
    speed = np.linalg.norm(A * units / units[:, None]) + alpha or 1.0

    def closeness(points: Array) -> tuple[Array, Array]:
        at = plant.at(points)
        A, B = at.A * units / units[:, None], at.B / units[:, None] / np.where(reach > 0, reach, 1.0)
        poles = np.linalg.eigvals(A)
        pencil = (A[:, None] - poles[..., None, None] * np.eye(n)) / speed
        distance = np.linalg.svd(np.concatenate([pencil, B[:, None].repeat(n, axis=1)], axis=3), compute_uv=False)[
            ..., -1
        ]
        return poles, np.where(poles.real >= -alpha / 2 - 1e-12 * speed, -distance, -np.inf)

    def function(points: Array) -> Array:
        return in_chunks(lambda some: closeness(some)[1].max(axis=1), points, 4 * n**3)

    if n > 30:  # the test would take longer than the design did
        return None
    found = highest(function, spec, suspects)
    found = highest(function, spec, found.point[None]) if -1e-3 < found.value < -1e-12 else found
    if found.value < -1e-11:
        return None
    poles, scores = closeness(found.point[None])
    pole = poles[0, scores[0] >= -1e-11].real.max()
    point = np.where(np.abs(found.point) < 1e-10 * (spec.high - spec.low), 0.0, found.point)
    remedy = f"Lower design.alpha below {-2 * pole:.4g}, add" if pole < -1e-9 * speed else "Add"
    return (
        f"At {spec.describe(point)} the plant has a pole at real part {pole + 0:+.4g} that no input can move, "
        "so no gain "
        f"reaches the decay rate there ({-alpha / 2 + 0:g} or less). {remedy} an actuator, or narrow the range."
    )


def advice(spec: Spec) -> str:
    design, fixed = spec.design, spec.plant.gain_is_fixed
    tries = []
    if design.method in ("theorem1", "theorem2"):
        tries.append("method rate-bounded with a rate on each parameter")
    if design.method == "rate-bounded":
        tries.append("smaller rates")
    if design.method == "rate-bounded" or not fixed and design.method.startswith("theorem"):
        tries.append("a higher design.order")
    if design.alpha:
        tries.append("a lower design.alpha")
    if design.min_damping or design.max_frequency:
        tries.append("a wider pole region")
    if not fixed and not all(parameter.measured for parameter in spec.parameters):
        tries.append("measuring more parameters")
    lead = (
        "The frozen loops are fine, but no certificate was found, so a moving parameter may destabilise the loop."
        if fixed
        else "No frozen point was found that cannot reach the decay rate, but no gain and Lyapunov matrix of this form "
        "meet the goal at all points together."
    )
    return f"{lead} Try {', '.join(tries)}{', or ' * bool(tries)}a narrower range."
