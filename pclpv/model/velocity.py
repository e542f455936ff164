"""The plant of the velocity form. Its state is ξ = (x', e), for the errors e of the tracked values, and its input u'.

While the references, the disturbances and the free parameters are constant, ξ' = [∂f/∂x 0; ∂e/∂x 0] ξ + [∂f/∂u; 0] u'.
That is the plant of the Jacobians with an integrator for each tracked value, so every formulation takes it as it is.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.features import Feature, vanishes
from pclpv.model.plant import Plant


def with_gradients(plant: Plant, gradients: Sequence[Mapping[Feature, Array]], unit: float) -> Plant:
    """The plant with ∂e/∂x added to its last rows, one for each tracked value.

    Each gradient is a sum over features, and `unit` is that of the clock on which the plant is written.
    """
    plant, slots = _with_features(plant, (feature for gradient in gradients for feature in gradient))
    A = plant.coefficients.A.copy()
    n = plant.n - len(gradients)
    for row, gradient in enumerate(gradients, n):
        for feature, slopes in gradient.items():
            A[slots[feature], row, :n] += slopes * unit
    return replace(plant, coefficients=replace(plant.coefficients, A=A))


def with_present_errors(plant: Plant, n: int, step: float) -> Plant:
    """A discrete plant in rate form, in which the errors after the first `n` states are those of the present sample.

    On a clock x' stands for v = (x − x_before)/step. An integrator would step by e⁺ = e + step · ∂e/∂x · v, but the
    error that the controller reads has already moved with the new state: e⁺ = e + step · ∂e/∂x · v⁺.
    """
    c, items = plant.coefficients, plant.features.items
    gradients, flows = c.A[:, n:, :n], np.concatenate([c.A, c.B, c.Bw], axis=2)[:, :n]
    terms = [
        (items[i] * items[j], step * gradients[i] @ flows[j])
        for i in np.flatnonzero(gradients.any(axis=(1, 2)))
        for j in np.flatnonzero(flows.any(axis=(1, 2)))
        if not vanishes(items[i] * items[j])
    ]
    plant, slots = _with_features(plant, (feature for feature, _ in terms))
    c = plant.coefficients
    rates = np.concatenate([c.A, c.B, c.Bw], axis=2)
    for feature, term in terms:
        rates[slots[feature], n:] += term
    A, B, Bw = np.split(rates, [plant.n, plant.n + plant.m], axis=2)
    return replace(plant, coefficients=replace(c, A=A, B=B, Bw=Bw))


def _with_features(plant: Plant, more: Iterable[Feature]) -> tuple[Plant, dict[Feature, int]]:
    """The same plant on these features too, and the place of each feature in its stacks."""
    items = list(dict.fromkeys([*plant.features.items, *more]))
    return plant.on(items), {feature: slot for slot, feature in enumerate(items)}
