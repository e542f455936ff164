"""The two ways to impose a condition: at points, and as a Galerkin average."""

from collections.abc import Callable, Mapping

import numpy as np

from pclpv.base.arrays import Array, combine, he
from pclpv.chaos.basis import Basis
from pclpv.lmi.affine import Condition, Term
from pclpv.lmi.program import Blocks, Part, Variables


def at_points(condition: Condition, variables: Variables, basis: Basis, f: Array, phi: Mapping[str, Array]) -> Blocks:
    """One block for each row of f, the features' values; `phi` has the basis values that each unknown is to use."""

    def left(term: Term) -> Array:
        U = combine(f, term.left)
        if variables.unknowns[term.unknown].local:
            return U[:, :, None]
        weights = _weights(phi[term.unknown], term, variables, basis)
        return (U[:, :, None, :] * weights[:, None, :, None]).reshape(*U.shape[:2], 1, -1)

    return Blocks(he(combine(f, condition.half.constant)), _parts(condition, variables, left, 1))


def galerkin(condition: Condition, variables: Variables, basis: Basis, tensors: Array) -> Blocks:
    """The one block E[w ΦΦᵀ ⊗ F(ρ)], from tensors[t, a, b, c] = E[w f_t φ_a φ_b φ_c]."""
    copies = tensors.shape[1]
    size = copies * condition.size

    def left(term: Term) -> Array:
        used = np.flatnonzero(term.left.any(axis=(1, 2)))
        weights = _weights(tensors[used], term, variables, basis)
        return np.tensordot(weights, term.left[used], (0, 0)).transpose(0, 3, 1, 2, 4).reshape(1, size, copies, -1)

    constant = average(tensors[..., 0], condition.half.constant)
    return Blocks(he(constant)[None], _parts(condition, variables, left, copies))


def average(moments: Array, coefficients: Array) -> Array:
    """Σ_t moments[t] ⊗ coefficients[t]."""
    return (
        np.tensordot(moments, coefficients, (0, 0))
        .transpose(0, 2, 1, 3)
        .reshape(moments.shape[1] * coefficients.shape[1], -1)
    )


def _weights(by_basis_function: Array, term: Term, variables: Variables, basis: Basis) -> Array:
    members = variables.unknowns[term.unknown].members
    if term.rates:
        return by_basis_function @ basis.derivative(np.array(term.rates))[:, members]
    return by_basis_function[..., members]


def _parts(condition: Condition, variables: Variables, left: Callable[[Term], Array], copies: int) -> tuple[Part, ...]:
    """The terms as parts, one for each stack of unknowns. Terms with equal V share their U."""
    stacks: dict[str, list[Term]] = {}
    for term in condition.half.terms:
        stacks.setdefault(variables.unknowns[term.unknown].stack, []).append(term)
    parts = []
    for terms in stacks.values():
        rights = {term.right.tobytes(): term.right for term in terms}
        start = min(variables.spans[term.unknown].start for term in terms)
        columns = len(terms[0].right)
        pieces = [(term, left(term), (variables.spans[term.unknown].start - start) // columns) for term in terms]
        rows = max(first + piece.shape[3] for _, piece, first in pieces)
        U = np.zeros((*pieces[0][1].shape[:2], len(rights), copies, rows))
        for term, piece, first in pieces:
            U[:, :, list(rights).index(term.right.tobytes()), :, first : first + piece.shape[3]] += piece
        V = np.einsum("ab,tij->taibj", np.eye(copies), list(rights.values())).reshape(len(rights) * copies, columns, -1)
        parts.append(Part(U.reshape(*U.shape[:2], -1, rows), V, start, variables.unknowns[terms[0].unknown].local))
    return tuple(parts)
