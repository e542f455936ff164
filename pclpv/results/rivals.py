"""What a tuned controller is compared with: the same structure with constant gains, and a design of full order."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from pclpv.model.plant import CONTROLLER
from pclpv.spec import Spec
from pclpv.spec.reader import read_data

_STRUCTURE = ("controller", "tune", "K", *CONTROLLER)


def is_scheduled(spec: Spec) -> bool:
    """Whether a tuned gain may depend on a parameter."""
    assert spec.tunable
    orders = [spec.design.order if each.order is None else each.order for each in spec.tunable.free]
    return any(orders) and any(parameter.measured for parameter in spec.parameters)


def with_constant_gains(spec: Spec) -> Spec:
    """The spec with every tuned number constant. The certificate keeps its order."""
    assert spec.tunable
    constant = tuple(replace(each, order=0) for each in spec.tunable.free)
    return replace(spec, tunable=replace(spec.tunable, free=constant))


def has_structure(spec: Spec) -> bool:
    """Whether a controller of full order would be another one than the spec tunes."""
    assert spec.tunable
    is_full = spec.tunable.is_unstructured and spec.tunable.order >= spec.plant.n
    is_tuned_anyway = not (spec.plant.measures_state or all(parameter.measured for parameter in spec.parameters))
    return not (is_full and is_tuned_anyway)


def at_full_order(spec: Spec) -> Spec:
    """The spec without its structure. Raises InputError where no such design exists."""
    document = {key: value for key, value in spec.document.items() if key not in _STRUCTURE}
    design = {key: value for key, value in document["design"].items() if key != "controller_order"}
    if added := len(spec.tracked) - len(spec.integrated):
        # The integrators move from the controller to the plant, where the cost must weigh them.
        n = spec.physical.n
        for key in design.keys() & {"Q", "X0"}:
            weight = getattr(spec.design, key)[:n, :n]
            design[key] = scipy.linalg.block_diag(weight, weight.diagonal().mean() * np.eye(added))
        if "N" in design:
            design["N"] = np.pad(spec.design.N[:n], ((0, added), (0, 0)))
    return replace(read_data(document | {"design": design}), places=spec.places)


def has_same_cost(spec: Spec, other: Spec) -> bool:
    """Whether the expected costs of the two mean the same: they have the same states and the same sensor noise."""
    return spec.plant.n == other.plant.n and np.array_equal(spec.design.V, other.design.V)  # type: ignore[arg-type]
