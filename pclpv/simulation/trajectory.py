"""The nonlinear closed loop, with each parameter following its schedule."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.simulation.stepping import Stopped, divergence_bound, steps

_SETTLED = 0.02


@dataclass(frozen=True)
class Summary:
    """The fields are the JSON keys."""

    x0: list[float]
    outcome: str  # completed, diverged or stopped
    stop_reason: str
    end_time: float
    simulated_cost: float
    settling_time: float | None
    peak_input: float
    time_outside: float
    time_over_rate: float
    time_saturated: float
    simulated_l2_gain: float | None


@dataclass(frozen=True)
class Trace:
    t: Array
    x: Array
    u: Array
    rho: Array
    z: Array
    w: Array
    summary: Summary


class _Loop:
    """The plant is the spec's; the controller may have been designed for another."""

    def __init__(self, spec: Spec, controller: Controller) -> None:
        self.spec, self.controller, self.means = spec, controller, spec.means

    def signals(self, t: Array, x: Array) -> tuple[Array, ...]:
        """ρ, the commanded and the applied input, w, x' and z."""
        options, rho = self.spec.simulate, self.spec.scheduled(x, t, self.means)
        plant = self.spec.plant.at(rho)
        command = _times(self.controller.applied_gain(rho, options.holds_gain), x)
        u, w = options.saturate(command), np.zeros((len(t), 0))
        flow, z = _times(plant.A, x) + _times(plant.B, u), _times(plant.C, x) + _times(plant.D, u)
        if options.disturbance:
            w = options.disturbance_at(t)
            flow, z = flow + _times(plant.Bw, w), z + _times(plant.Dw, w)
        return rho, command, u, w, flow, z

    def flow(self, t: float, y: Array) -> Array:
        """The state, followed by the integrals of the cost, |z|² and |w|²."""
        x, design = y[:-3], self.spec.design
        _, _, u, w, flow, z = (signal[0] for signal in self.signals(np.array([t]), x[None]))
        return np.concatenate([flow, [x @ design.Q @ x + u @ design.R @ u, z @ z, w @ w]])


def _times(M: Array, v: Array) -> Array:
    return (M @ v[..., None])[..., 0]


def simulate(spec: Spec, controller: Controller, x0: Array) -> Trace:
    options, loop, n = spec.simulate, _Loop(spec, controller), spec.plant.n
    wanted, y = options.times, np.concatenate([x0, np.zeros(3)])
    # The solver's own steps are kept as well, so that the summary sees what falls between two rows.
    times, states, is_row = [wanted[:1]], [x0[None]], [True]
    timed = options.disturbance or any(p.schedule and n in p.schedule.variables for p in spec.parameters)
    outcome, reason, done = "completed", "", 1
    try:
        for t, y, within in steps(loop.flow, y, options.duration, wanted[1] if timed else np.inf):  # noqa: B020
            rows = wanted[done : np.searchsorted(wanted, t, side="right")]
            diverged = np.abs(y[:n]).max() > divergence_bound(x0)
            times.append(rows if len(rows) and rows[-1] == t else np.append(rows, t))
            states.append(within(times[-1])[:n].T)
            is_row += [True] * len(rows) + [False] * (len(times[-1]) - len(rows))
            done += len(rows)
            if diverged:
                outcome, reason = "diverged", f"the state passed {divergence_bound(x0):.0e}"
                break
    except Stopped as stop:
        grew = np.abs(y[:n]).max() > 1e-5 * divergence_bound(x0)
        outcome, reason = "diverged" if grew else "stopped", str(stop)
    is_row[-1] = True
    all_t, x = np.concatenate(times), np.concatenate(states)
    with np.errstate(all="ignore"):
        widths = np.cumsum([signal.shape[1] for signal in loop.signals(all_t[:1], x[:1])])[:-1]
        table = in_chunks(
            lambda rows: np.hstack(loop.signals(rows[:, 0], rows[:, 1:])),
            np.column_stack([all_t, x]),
            4 * n**2 + len(spec.plant.features),
        )
        rho, command, u, w, flow, z = np.split(table, widths, axis=1)
        cost, z_energy, w_energy = y[n:]
        summary = Summary(
            x0=x0.tolist(),
            outcome=outcome,
            stop_reason=reason,
            end_time=float(all_t[-1]),
            simulated_cost=float(cost) if outcome == "completed" else np.inf,
            settling_time=_settling_time(all_t, x) if outcome == "completed" else None,
            peak_input=float(np.abs(np.nan_to_num(u)).max()),
            time_outside=_time_beyond(all_t, rho, controller.plant.features.low, controller.plant.features.high),
            time_over_rate=_time_over_rate(spec, all_t, spec.scheduled_rate(x, all_t, flow)),
            time_saturated=0.0 if options.limits is None else _time_beyond(all_t, command, *options.limits.T),
            simulated_l2_gain=float(np.sqrt(z_energy / w_energy)) if w_energy > 0 and z.size and not x0.any() else None,
        )
    return Trace(all_t[is_row], x[is_row], u[is_row], rho[is_row], z[is_row], w[is_row], summary)


def _time_beyond(t: Array, values: Array, low: Array, high: Array, tolerance: float = 1e-9) -> float:
    """How long any column is outside its bounds, with crossings placed by linear interpolation."""
    excess = (np.maximum(values - high, low - values) / np.where(high > low, high - low, 1.0)).max(axis=1) - tolerance
    before, after = excess[:-1], excess[1:]
    share = (np.maximum(before, 0) + np.maximum(after, 0)) / (np.abs(before) + np.abs(after))
    return float(np.nan_to_num(share) @ np.diff(t))


def _time_over_rate(spec: Spec, t: Array, rates: Array) -> float:
    declared = {k: parameter.rate for k, parameter in enumerate(spec.parameters) if parameter.rate}
    if not declared:
        return 0.0
    low, high = np.array(list(declared.values())).T
    return _time_beyond(t, rates[:, list(declared)], low, high, 1e-6)


def _settling_time(t: Array, x: Array) -> float | None:
    """When |x| last exceeds 2 % of its start, or of its peak if it starts at rest."""
    size = np.linalg.norm(x, axis=1)
    band = _SETTLED * (size[0] or size.max())
    above = np.flatnonzero(size > band)
    if not len(above):
        return 0.0
    last = above[-1]
    return None if last == len(t) - 1 else float(np.interp(band, size[[last + 1, last]], t[[last + 1, last]]))
