"""The ways to propose a controller. Each owns its unknowns: their names, sizes and units, and what they stand for."""

from pclpv.controllers.feedback import Feedback
from pclpv.model.problem import Problem
from pclpv.synthesis.formulations.base import Formulation, Measure
from pclpv.synthesis.formulations.given import GivenController
from pclpv.synthesis.formulations.output_feedback import OutputFeedback
from pclpv.synthesis.formulations.state_feedback import StateFeedback
from pclpv.synthesis.structure import Structure


def formulation_for(problem: Problem, feedback: Feedback | None) -> type[Formulation]:
    """The formulation that finds a certificate for this feedback or, without one, designs a controller."""
    if feedback:
        return GivenController
    return StateFeedback if problem.plant.measures_state else OutputFeedback


def formulations_of(structure: Structure, measure: Measure) -> list[Formulation]:
    """The ways to pose the design. Where there are several, none contains the others."""
    return list(formulation_for(structure.problem, structure.feedback).variants(structure, measure))
