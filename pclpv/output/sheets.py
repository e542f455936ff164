"""Simulation results as CSV."""

import numpy as np

from pclpv.base.files import csv_text
from pclpv.results.tabulate import unused_name
from pclpv.simulation.ensemble import PERCENTILES, Moments, MonteCarlo
from pclpv.simulation.trajectory import Trace
from pclpv.spec import Spec


def trace_csv(spec: Spec, trace: Trace) -> str:
    others = [k for k, name in enumerate(spec.parameter_names) if name not in spec.states + spec.inputs]
    header = ["t", *spec.states, *spec.inputs, *(spec.parameter_names[k] for k in others)]
    added = [f"{letter}{k + 1}" for letter, signal in (("z", trace.z), ("w", trace.w)) for k in range(signal.shape[1])]
    for name in [*added, *(f"{each.name}_ref" for each in spec.tracked)]:
        header.append(unused_name(name, header))
    columns = [trace.t, trace.x, trace.u, trace.rho[:, others], trace.z, trace.w, trace.reference]
    return csv_text(header, np.column_stack(columns).tolist())


def monte_carlo_csv(spec: Spec, runs: MonteCarlo) -> str:
    kinds = ["mean", "variance", *(f"p{percentile}" for percentile in PERCENTILES)]
    values = np.concatenate([runs.mean[:, None], runs.variance[:, None], runs.percentiles], axis=1)
    return _by_state(spec, kinds, runs.t, values)


def surrogate_csv(spec: Spec, chaos: Moments, runs: MonteCarlo) -> str:
    rows = min(len(chaos.t), len(runs.t))
    values = np.stack([part[:rows] for part in (chaos.mean, chaos.variance, runs.mean, runs.variance)], axis=1)
    return _by_state(spec, ["mean", "variance", "sampled_mean", "sampled_variance"], chaos.t[:rows], values)


def _by_state(spec: Spec, kinds: list[str], t: np.ndarray, values: np.ndarray) -> str:
    """A CSV with a column for each state and kind, from values as (times, kinds, states)."""
    header = ["t", *(f"{state}_{kind}" for state in spec.states for kind in kinds)]
    return csv_text(header, np.column_stack([t, values.swapaxes(1, 2).reshape(len(t), -1)]).tolist())
