"""Why there is no solution. A solver's word "infeasible" can be false, so it is tested a second way."""

import numpy as np

from pclpv.lmi.affine import Condition
from pclpv.model.problem import Spec
from pclpv.synthesis.objectives.base import Objective
from pclpv.synthesis.workbench import Answer, Task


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
        "The frozen loops look fine, but no certificate was found, so a moving parameter may destabilise the loop."
        if fixed
        else "Each frozen point that was tried can reach the decay rate on its own, but no gain and Lyapunov matrix of "
        "this form meet the goal at all points together."
    )
    return f"{lead} Try {', '.join(tries)}{', or ' * bool(tries)}a narrower range."
