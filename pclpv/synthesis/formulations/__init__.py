"""The kinds of controller."""

from pclpv.synthesis.formulations.base import Formulation, Measure
from pclpv.synthesis.formulations.given import GivenController
from pclpv.synthesis.formulations.output_feedback import OutputFeedback
from pclpv.synthesis.formulations.state_feedback import StateFeedback
from pclpv.synthesis.structure import Structure


def formulations_of(structure: Structure, measure: Measure) -> list[Formulation]:
    """The ways to pose the design. Where there are several, none contains the others."""
    if structure.feedback:
        return [GivenController.of(structure, measure)]
    if structure.problem.plant.measures_state:
        return [StateFeedback.of(structure, measure)]
    # In discrete time a varying X would make the controller depend on the next sample's parameters.
    either_may_vary = structure.varying and not structure.system.time.step
    return [OutputFeedback.of(structure, measure, varies) for varies in ("YX" if either_may_vary else "Y")]
