"""The objectives, by their names in a spec."""

from pclpv.synthesis.objectives.base import Objective
from pclpv.synthesis.objectives.cost import Cost
from pclpv.synthesis.objectives.expected_cost import ExpectedCost
from pclpv.synthesis.objectives.feasibility import Feasibility
from pclpv.synthesis.objectives.norms import H2Norm, L2Gain

OBJECTIVES: dict[str, type[Objective]] = {
    "cost": Cost,
    "expected-cost": ExpectedCost,
    "feasibility": Feasibility,
    "l2": L2Gain,
    "h2": H2Norm,
}
