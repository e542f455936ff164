"""The conditions under which V = ξᵀ P(τ) ξ falls along a held loop, where τ is the time since the last sample:

    P' + He(P F) + α P ≺ 0      for 0 ≤ τ ≤ the longest interval
    Jᵀ P(0) J ≺ P(τ)            for every interval τ, with J = I + T Δ and P(0) ≻ 0

P is a polynomial in τ, so it is enough that its Bernstein coefficients meet them on each piece of those spans. It is
written as P0 + longest · Σ_j (τ / longest)ʲ D_j, so that a short period costs no digits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.held_loop import HeldLoop
from pclpv.lmi.affine import Affine, Condition, Symbols, block, rate_of

_WIDER = 1e-12  # share by which a span is widened, so that rounding cannot cut its ends off


@dataclass(frozen=True)
class HeldForm:
    """The form of a certificate: its degree in τ, the pieces of each span, and the corners of the rates of ρ.

    If ρ holds `still` within a sample but jumps at the next, P0 is a constant matrix that lies between Jᵀ P(0) J and
    P(τ) for every ρ, and P has a further term D0 for τ = 0.
    """

    degree: int
    pieces: int
    rate_corners: Array
    still: bool = False

    @property
    def slopes(self) -> dict[int, str]:
        """The name of D_j, by j."""
        return {j: f"D{j}" for j in range(0 if self.still else 1, self.degree + 1)}

    def powers(self, start: float, end: float) -> Array:
        """A row for each Bernstein coefficient on [start, end], with that of 1, s, s², and so on."""
        if start == end:
            return start ** np.arange(self.degree + 1.0)[None]
        ends = np.linspace(start * (1 - _WIDER), end * (1 + _WIDER), self.pieces + 1)
        rows = [self._blossom(ends[0], ends[1], 0)]
        for low, high in zip(ends, ends[1:], strict=False):
            rows += [self._blossom(low, high, k) for k in range(1, self.degree + 1)]
        return np.array(rows)

    def intervals(self, loop: HeldLoop) -> Array:
        """The rows of `powers` for the times at which a sample can come."""
        return self.powers((loop.period - loop.jitter) / loop.longest, 1.0)

    def at_period(self, loop: HeldLoop) -> Array:
        """The powers of s when one period has passed."""
        share = loop.period / loop.longest
        return self.powers(share, share)[0]

    def _blossom(self, low: float, high: float, k: int) -> Array:
        """Coefficient k of each power: the mean product of so many of k copies of `high` and the rest of `low`."""
        roots = [high] * k + [low] * (self.degree - k)
        return np.poly(np.negative(roots)) / [math.comb(self.degree, j) for j in range(self.degree + 1)]


def conditions(loop: HeldLoop, form: HeldForm, alpha: float) -> list[Condition]:
    """All that the certificate must meet. Those named `flow` are over the features of F, the others of Δ."""
    return [*_flow(loop, form, alpha), *_jump(loop, form)]


def term_sizes(loop: HeldLoop, form: HeldForm, alpha: float) -> list[Condition]:
    """The same conditions had no term cancelled another: the scale of their rounding errors."""
    (flow_features, F), (jump_features, jump) = loop.flow, loop.jump
    sizes = replace(loop, flow=(flow_features, np.abs(F)), jump=(jump_features, np.abs(jump)))
    return conditions(sizes, form, alpha)


def certificate_at(loop: HeldLoop, form: HeldForm, symbols: Symbols, powers: Array) -> Affine:
    """P, from the values of 1, s, s², … for s = τ / longest."""
    return symbols.unknown("P0", loop.size, loop.size) + loop.longest * _slopes(loop, form, symbols, powers)


def _slopes(loop: HeldLoop, form: HeldForm, symbols: Symbols, weights: Array) -> Affine:
    terms = (float(weights[j]) * symbols.unknown(name, loop.size, loop.size) for j, name in form.slopes.items())
    return sum(terms, symbols.known(np.zeros((loop.size, loop.size))))


def _flow(loop: HeldLoop, form: HeldForm, alpha: float) -> Iterator[Condition]:
    F, symbols = Affine(loop.flow[1]), Symbols(len(loop.flow[1]))
    cases = ((powers, rates) for powers in form.powers(0.0, 1.0) for rates in form.rate_corners)
    for key, (powers, rates) in enumerate(cases):
        P = certificate_at(loop, form, symbols, powers)
        in_time = _slopes(loop, form, symbols, np.arange(len(powers)) * np.roll(powers, 1))
        half = F.T @ P + (in_time + rate_of(P, rates) + alpha * P) / 2
        yield Condition.of("flow", half, (("rate", loop.size),), key)


def _jump(loop: HeldLoop, form: HeldForm) -> Iterator[Condition]:
    """(Jᵀ P(0) J − P(τ)) / T, by its Schur complement."""
    jump, symbols, T = Affine(loop.jump[1]), Symbols(len(loop.jump[1])), loop.period
    at_sample = np.eye(form.degree + 1)[0]
    P, intervals = certificate_at(loop, form, symbols, at_sample), form.intervals(loop)

    def gained(powers: Array) -> Affine:
        return (loop.longest / T) * _slopes(loop, form, symbols, powers)

    def at_jump(rise: Affine, key: int) -> Condition:
        half = block([
            [jump.T @ P - rise / 2, math.sqrt(T) * (jump.T @ P)],
            [None,                  -P / 2],
        ])  # fmt: skip
        return Condition.of("jump", half, (("rate", loop.size), ("state", loop.size)), key)

    if not form.still:
        yield from (at_jump(gained(powers), key) for key, powers in enumerate(intervals))
        return
    yield at_jump(-gained(at_sample), 0)
    for key, powers in enumerate(intervals):
        yield Condition.of("interval", -gained(powers) / 2, (("rate", loop.size),), key)
