"""Designs as systems of python-control, which is optional."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.step import ControlStep
from pclpv.results.tabulate import loop_states, unused_name
from pclpv.simulation.regulator import Regulator
from pclpv.spec import Spec


def _control() -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("this needs python-control: install pclpv with its extra 'control'") from None
    return control


def _signals(names: Iterable[str]) -> list[str]:
    return [name.replace(".", "_") for name in names]  # python-control keeps the dot for system.signal


def closed_loop(spec: Spec, controller: Controller, point: Array, performance: bool) -> Any:
    loop, time = controller.around(controller.plant, point, hold=False), controller.time
    states, identity = _signals(loop_states(spec, controller)), np.eye(controller.states)
    A, B, Bw, step = time.written(loop.A[0], identity), time.unit * loop.B[0], time.unit * loop.Bw[0], time.step
    if not performance:
        return _control().ss(A, B, identity, 0, step, states=states, inputs=_signals(spec.inputs), outputs=states)
    if not loop.Dw.size:
        raise ValueError("the loop from w to z needs Bw and C in the spec")
    return _control().ss(A, Bw, loop.C[0], loop.Dw[0], step, states=states)


def iosystem(spec: Spec, controller: Controller) -> Any:
    step = controller.time.step
    if spec.in_velocity_form:
        raise ValueError("a controller in the velocity form is no I/O system here: export it with --to python")
    regulator = Regulator(ControlStep(spec, controller, step), spec.simulate.holds_gain)
    measured = [k for k, parameter in enumerate(spec.parameters) if parameter.measured]
    # A parameter that is a measured state is one signal.
    names = list(dict.fromkeys([*spec.measurements, *(spec.parameter_names[k] for k in measured)]))
    columns, first_reference = [names.index(spec.parameter_names[k]) for k in measured], len(names)
    for each in spec.tracked:
        names.append(unused_name(f"{each.name}_ref", names))

    def respond(state: Array, signals: Array) -> list[Array]:
        rho = spec.means
        rho[measured] = signals[columns]
        y, reference = signals[None, : len(spec.measurements)], signals[None, first_reference:]
        return regulator.respond(rho[None], y, np.reshape(state, (1, -1)), reference)

    def output(_t: float, state: Array, signals: Array, _params: Any) -> Array:
        return respond(state, signals)[0][0]

    def update(_t: float, state: Array, signals: Array, _params: Any) -> Array:
        return controller.time.written(respond(state, signals)[2][0], state)

    ports = {"inputs": _signals(names), "outputs": _signals(spec.inputs)}
    if not regulator.step.size:
        return _control().nlsys(None, output, **ports, dt=step or None)
    return _control().nlsys(update, output, **ports, states=regulator.step.size, dt=step)
