"""An equilibrium to offer in place of a trim that is none, from a numerical search near it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.spec.formulas.symbolic import rational
from pclpv.spec.trims.balance import Balance

_ITERATIONS = 40
_DIFFERENCE = 1e-7  # relative step of the Jacobian
_DAMPINGS = 0.5 ** np.arange(12)
_ZERO = 1e-13  # of a value's scale; what is less is rounding

Residuals = Callable[[Array], Array]  # a row of residuals for each row of states and inputs
_MOST_SEARCHED = 30  # states and inputs; the search for an equilibrium must not hold up the refusal
_SEARCH_PROBES = 4


@np.errstate(all="ignore")
def offer(balance: Balance, trim: Mapping[str, Any], given: Collection[str], tracked: Collection[str]) -> str | None:
    """A constant trim that passes the checks, as YAML. If it can, it keeps `tracked` values, then `given` ones."""
    names, inputs, domain = balance.names, balance.signals.inputs, balance.domain
    if len(names) > _MOST_SEARCHED or any(trim[name].free_symbols for name in given):
        return None
    ranged = [(k, names.index(name)) for k, name in enumerate(domain.names) if name in balance.signals.states]

    def residuals(trims: Array) -> Array:
        probes = (np.tile(probe, (len(trims), 1)) for probe in domain.probes[-_SEARCH_PROBES:])
        arguments = [np.column_stack([probe, trims]) for probe in probes]
        return np.column_stack([row.raw(each) for each in arguments for row in balance.trees])

    def accepts(found: Array) -> bool:
        if not np.isfinite(found).all() or any(not domain.low[k] <= found[j] <= domain.high[k] for k, j in ranged):
            return False
        return not balance.miss(dict(zip(names, map(rational, found), strict=True)), domain.probes)

    def rank(k: int) -> tuple[bool, ...]:
        return names[k] not in tracked, names[k] not in given, names[k] in inputs

    start = np.nan_to_num(domain.values([trim[name] for name in names], domain.probes[:1])[0])
    kept = sorted((k for k, name in enumerate(names) if name not in inputs or name in given), key=rank)
    if (found := _nearby_equilibrium(residuals, start, kept, accepts)) is None:
        return None
    entries = (f"{name}: {value!r}".removesuffix(".0") for name, value in zip(names, found.tolist(), strict=True))
    return "{" + ", ".join(entries) + "}"


def _nearby_equilibrium(
    residuals: Residuals, start: Array, priority: Sequence[int], accepts: Callable[[Array], bool]
) -> Array | None:
    """An equilibrium near `start`, or None. Each entry in `priority`, in turn, is left as it is if that can be."""
    free, best = np.ones(len(start), bool), None
    for k in priority:
        free[k] = False
        guesses = [start] if best is None else [np.where(free, best, start), start]
        found = next(filter(accepts, (damped_newton(residuals, guess, free) for guess in guesses)), None)
        if found is None:
            free[k] = True
        else:
            best = found
    if best is None and accepts(found := damped_newton(residuals, start, free)):
        return found
    return best


@np.errstate(all="ignore")
def damped_newton(residuals: Residuals, start: Array, free: Array) -> Array:
    """Where Newton's method ends, moving only the `free` entries. Its steps are the shortest that serve."""
    point, scale = start, np.where(start == 0, 1.0, np.abs(start))
    moves = np.diag(scale)[free]
    for _ in range(_ITERATIONS if free.any() else 0):
        here = residuals(point[None])[0]
        jacobian = (residuals(point + _DIFFERENCE * moves) - here).T / _DIFFERENCE
        if not np.isfinite(jacobian).all():
            break
        units = np.abs(jacobian).max(axis=1)
        units[units == 0] = np.inf  # nothing that is free changes these rows
        step = np.linalg.lstsq(jacobian / units[:, None], -here / units, rcond=None)[0] @ moves
        trials = point + _DAMPINGS[:, None] * step
        is_better = np.linalg.norm(residuals(trials) / units, axis=1) < np.linalg.norm(here / units)
        if not is_better.any():
            break
        point = trials[is_better.argmax()]
    return np.where(free & (np.abs(point) < _ZERO * scale), 0.0, point)
