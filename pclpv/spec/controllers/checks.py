"""Errors for a controller's structure that no values of the tuned names could mend."""

from collections.abc import Mapping

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import shorten
from pclpv.chaos.rules import scattered_in
from pclpv.controllers.tunable import Tunable
from pclpv.spec import Spec
from pclpv.spec.controllers.template import Entries
from pclpv.spec.formulas.algebra import equilibrated
from pclpv.spec.syntax.nodes import Node

_PROBES = 4
_DEPENDENT = 1e-13  # the least singular value of a matrix whose rows and columns are of size one


def require_known_names(entries: Entries, tuned: Mapping[str, Node], spec: Spec, source: Node) -> None:
    """Raises unless every tuned name is used, and a gain's other names are measured parameters."""
    used = {each.name for entry in entries.values() for each in entry.free_symbols}
    for name in (name for name in tuned if name not in used):
        raise tuned[name].error(
            f"the controller does not depend on {shorten(name)}",
            "Use it in controller, K, Ak, Bk, Ck or Dk, or remove it from tune.",
        )
    for name in sorted(used - tuned.keys() - {each.name for each in spec.parameters if each.measured}):
        if name in spec.parameter_names:
            raise source.error(
                f"a gain depends on {name}, which is not measured", "Remove it from the controller, or measure it."
            )
        raise source.error(f"a gain cannot depend on {shorten(name)}", "It may use measured parameters and constants.")


def passes_noise(spec: Spec) -> Array:
    """A mask of the entries of Dk by which white noise would make the objective infinite."""
    if spec.dt or spec.design.objective in ("l2", "feasibility"):
        return np.zeros((spec.plant.m, spec.plant.measured), bool)
    ports = (spec.plant if spec.design.objective == "h2" else spec.system.cost_ports).coefficients
    return np.outer(ports.D.any(axis=(0, 1)), ports.Dyw.any(axis=(0, 2)))


def require_workable(spec: Spec, tunable: Tunable, source: Node) -> None:
    """Raises if the structure cannot work. That is judged at a few points, with arbitrary tuned values."""
    if not spec.plant.has_inputs:
        raise source.error("no input acts on the plant, so no controller can", "Give B, or remove the controller.")
    points = scattered_in(spec.low, spec.high, _PROBES)
    values = np.random.default_rng(0).uniform(0.3, 0.9, (_PROBES, len(tunable.free)))
    G, (m, p) = tunable.filled(tunable.fixed_at(points), points, values), tunable.fixed.D.shape[1:]
    if spec.plant.measures_state or not np.isfinite(G).all():
        return
    if tunable.free and not spec.design.sample_time and (G[:, :m, :p].any(axis=0) & passes_noise(spec)[:, :p]).any():
        noise = "Dyw" if spec.design.objective == "h2" else "design.V"
        raise source.error(
            f"the objective is infinite, as the white noise of {noise} reaches an input directly",
            f"Filter that measurement in the controller, or set {noise} to 0.",
        )
    plant, order, at_rest = spec.physical.at(points), tunable.order, bool(spec.dt)
    alone = np.concatenate([plant.A - at_rest * np.eye(spec.physical.n), plant.B], axis=2)
    if tunable.fixed.integrators and _has_full_rank(alone):
        read = G[:, m:, :p] @ np.pad(plant.Cy, ((0, 0), (0, 0), (0, m)))
        own = G[:, m:, p : p + order] - at_rest * np.eye(order)
        if not _has_full_rank(np.block([[alone, np.zeros((_PROBES, spec.physical.n, order))], [read, own]])):
            raise source.error(
                "no input can reach one of the controller's integrators: at rest, none can set what it adds up",
                "Integrate only errors that the inputs can hold at any value, and no more than there are inputs.",
            )


def _has_full_rank(M: Array) -> bool:
    """Whether the rows of any matrix of the stack are independent, in any units."""
    return bool(np.linalg.svd(equilibrated(M, (1, 2) * 3), compute_uv=False)[:, -1].max() > _DEPENDENT)
