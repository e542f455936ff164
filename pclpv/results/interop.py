"""Designs as systems of python-control, which is optional."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec


def _control() -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("this needs python-control: install pclpv with its extra 'control'") from None
    return control


def _signals(names: Iterable[str]) -> list[str]:
    return [name.replace(".", "_") for name in names]  # python-control keeps the dot for system.signal


def closed_loop(spec: Spec, controller: Controller, point: Array, performance: bool) -> Any:
    plant, K, states = spec.plant.at(point), controller.gain(point)[0], _signals(spec.states)
    A = plant.A[0] + plant.B[0] @ K
    if not performance:
        return _control().ss(
            A, plant.B[0], np.eye(len(A)), 0, states=states, inputs=_signals(spec.inputs), outputs=states
        )
    if not plant.Dw.size:
        raise ValueError("the loop from w to z needs Bw and C in the spec")
    return _control().ss(A, plant.Bw[0], plant.C[0] + plant.D[0] @ K, plant.Dw[0], states=states)


def iosystem(spec: Spec, controller: Controller) -> Any:
    n, measured = spec.plant.n, [k for k, parameter in enumerate(spec.parameters) if parameter.measured]

    def output(_t: float, _state: Array, signals: Array, _params: Any) -> Array:
        rho = spec.means
        rho[measured] = signals[n:]
        return controller.applied_gain(rho[None], spec.simulate.holds_gain)[0] @ signals[:n]

    inputs = _signals([*spec.states, *(spec.parameter_names[k] for k in measured)])
    return _control().nlsys(None, output, inputs=inputs, outputs=_signals(spec.inputs))
