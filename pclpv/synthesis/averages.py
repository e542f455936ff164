"""The tensors E[w f_t φ_a φ_b ψ_c] of the Galerkin LMI, where ψ is the basis in which the unknowns are written."""

from itertools import combinations_with_replacement

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.expectations import expectations
from pclpv.chaos.rules import converge, finer_rules
from pclpv.synthesis.structure import Structure

_MOST_NODES, _TOLERANCE = 20_000, 1e-10


def chaos_tensors(structure: Structure) -> tuple[list[Array], float]:
    """The chaos tensors, a set for each extreme step of the parameters, and their estimated error."""
    problem, basis, features = structure.problem, structure.basis, structure.plant.features
    if structure.motion.steps or features.joint:
        found, error = _on_range(structure)
    else:
        exact = expectations(problem.laws, basis, features, structure.method.weighted)
        found, error = exact.tensors[None], exact.error
    # ‖Φ‖² has mean N, and would make these blocks that much larger than the others.
    return list(found / found[0, 0, 0, 0, 0]), error


def _on_range(structure: Structure) -> tuple[Array, float]:
    """The tensors by quadrature on the range alone.

    A step, or a held plant, ties all the parameters together and is known only on the range. So a grid is used.
    """
    problem, motion, features = structure.problem, structure.motion, structure.plant.features
    stepped, kinks = motion.basis(structure.basis), motion.steps.kinks if motion.steps else {}

    def integral(points: Array, weights: Array) -> Array:
        phi = structure.basis(points)
        weights = weights * (phi**2).sum(axis=1) if structure.method.weighted else weights
        f = weights[:, None] * features(points)
        psi = np.array([stepped(each) for each in motion.with_shares(points)])
        total = np.empty((len(psi), f.shape[1], phi.shape[1], phi.shape[1], psi.shape[2]))
        # Matrix products, since einsum would fall back on a plain loop rather than hold the triples.
        for a, b in combinations_with_replacement(range(phi.shape[1]), 2):
            total[:, :, a, b] = total[:, :, b, a] = (f.T * (phi[:, a] * phi[:, b])) @ psi
        return total

    edges = [sorted({*own, *kinks.get(k, ())}) for k, own in enumerate(problem.edges)]
    fewest = 2 * int(structure.basis.indices.max(initial=0)) + 2
    return converge(integral, finer_rules(problem.laws, edges, _MOST_NODES, fewest), _TOLERANCE)
