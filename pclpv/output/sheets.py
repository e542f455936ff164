"""Simulation results as CSV."""

import numpy as np

from pclpv.base.files import csv_text
from pclpv.model.problem import Spec
from pclpv.simulation.ensemble import PERCENTILES, Moments, MonteCarlo
from pclpv.simulation.trajectory import Trace


def trace_csv(spec: Spec, trace: Trace) -> str:
    header = ["t", *spec.states, *spec.inputs, *spec.parameter_names]
    for letter, signal in (("z", trace.z), ("w", trace.w)):
        for k in range(1, signal.shape[1] + 1):
            name = f"{letter}{k}"
            while name in header:
                name += "_"
            header.append(name)
    return csv_text(header, np.column_stack([trace.t, trace.x, trace.u, trace.rho, trace.z, trace.w]).tolist())


def monte_carlo_csv(spec: Spec, runs: MonteCarlo) -> str:
    kinds = ["mean", "variance", *(f"p{percentile}" for percentile in PERCENTILES)]
    values = np.concatenate([runs.mean[:, None], runs.variance[:, None], runs.percentiles], axis=1)
    return _by_state(spec, kinds, runs.t, values)


def surrogate_csv(spec: Spec, chaos: Moments, runs: MonteCarlo) -> str:
    rows = min(len(chaos.t), len(runs.t))
    values = np.stack([part[:rows] for part in (chaos.mean, chaos.variance, runs.mean, runs.variance)], axis=1)
    return _by_state(spec, ["mean", "variance", "sampled_mean", "sampled_variance"], chaos.t[:rows], values)


def _by_state(spec: Spec, kinds: list[str], t: np.ndarray, values: np.ndarray) -> str:
    """values is (times, kinds, states)."""
    header = ["t", *(f"{state}_{kind}" for state in spec.states for kind in kinds)]
    return csv_text(header, np.column_stack([t, values.swapaxes(1, 2).reshape(len(t), -1)]).tolist())
