"""A controller as it runs: its discretisation, limits, anti-windup and start."""

from pclpv.controllers.controller import Controller
from pclpv.controllers.running.continuous_steps import ContinuousStep, ContinuousVelocityStep
from pclpv.controllers.running.step import ControlStep
from pclpv.controllers.running.velocity_step import VelocityStep
from pclpv.model.problem import Problem
from pclpv.model.scenario import SimulationOptions


def control_step(
    problem: Problem,
    controller: Controller,
    period: float = 0.0,
    actuators: SimulationOptions | None = None,
    takes_over: bool = False,
) -> ControlStep:
    """The step of the problem's form that is called every `period`, or at every instant if that is 0."""
    deviation, velocity = (ControlStep, VelocityStep) if period else (ContinuousStep, ContinuousVelocityStep)
    return (velocity if problem.in_velocity_form else deviation)(problem, controller, period, actuators, takes_over)
