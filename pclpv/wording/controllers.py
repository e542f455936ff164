"""The words that depend on where a controller comes from: a class for each, of which `controller_words` picks one."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.lists import series
from pclpv.controllers.controller import Controller
from pclpv.controllers.grids import table_points
from pclpv.controllers.running.control_law import ControlLaw
from pclpv.model.methods import Where
from pclpv.spec import Spec
from pclpv.wording.clocks import clock_words
from pclpv.wording.numbers import number

MOST_ENTRIES_SHOWN = 12
_DUST = 1e-5  # far below the four digits that are shown
_CALMER = "Set design.max_frequency, or weigh the inputs more with D."


@dataclass(frozen=True)
class ControllerWords:
    """The words for a designed gain, from which those for the other controllers derive."""

    spec: Spec

    cheaper_objective = "expected-cost"  # which may lower a cost that is far above its floor

    def origin(self) -> str:
        """How the controller was made, for the headline."""
        spec, options = self.spec, self.spec.design
        if spec.method.is_baseline:
            samples = f", {options.samples} samples" if spec.method.where is Where.DRAWS else ""
            return f"{options.method}{samples}, {options.objective}"
        if not spec.parameters:
            return f"constant plant, {options.objective}"
        return f"{options.method}, order {options.order}, {options.objective}, {options.enforce}"

    def remedy(self) -> str:
        """What to do about a violation."""
        spec = self.spec
        if spec.method.is_baseline:
            more = "Use more samples, or a" if spec.method.where is Where.DRAWS else "Use a"
            return f"{more} method that covers the whole range, such as theorem2."
        if spec.design.enforce == "galerkin":
            return "The Galerkin LMI holds only on average: set design.enforce to everywhere."
        changes = ["Ask for less", "raise design.order" if spec.parameters else "rescale the plant's units"]
        if spec.design.alpha:
            changes.append("lower design.alpha")
        faster = clock_words(spec).if_adjustable("Sample faster, or make a design for this design.sample_time.")
        return faster or f"{series(changes, 'or')}."

    def assumptions(self) -> list[str]:
        return []

    def coefficients(self) -> list[tuple[str, str]]:
        """Rows of the summary for numbers that the user named."""
        return []

    def shown_gain(self, controller: Controller) -> Array:
        """K at the mean, with 0 for any entry that hardly moves its input at its state's usual size."""
        mean = self.spec.means[None]
        K = controller.gain(mean)[0]
        if not controller.certificate:
            return K
        effects = np.abs(K) * np.sqrt(np.abs(controller.covariance(mean)[0].diagonal()))
        return np.where(effects < _DUST * effects.max(axis=1, keepdims=True), 0.0, K)

    def state_names(self, law: ControlLaw) -> list[str]:
        """The names of the law's states in exported code."""
        spec = self.spec
        added = list(spec.design_states[spec.physical.n :])
        past = [f"{name}_{k + 1}_ago" for k in range(spec.design.delay) for name in spec.inputs]
        if spec.physical.measures_state:
            return added + past
        estimated = [*spec.design_states, *past] if law.order > law.integrators else []
        return added[: law.integrators] + [f"est_{name}" for name in estimated]

    def far_from_optimum(self, share: float, norm: str) -> str:
        return f"No usable gain was found within {100 * share:g} % of the optimal {norm}. {_CALMER}"

    def fast_pole(self, pole: str, norm: str) -> str:
        return f"This {norm} takes a very high K, with {pole}. {_CALMER}"


@dataclass(frozen=True)
class _ObserverWords(ControllerWords):
    cheaper_objective = ""

    def assumptions(self) -> list[str]:
        return [
            "The proof is for the controller that the stored variables define exactly. That its matrices, as computed "
            "in double precision, meet the same inequalities is checked by a search."
        ]

    def fast_pole(self, pole: str, norm: str) -> str:
        return (
            f"The loop has {pole}, far faster than the plant, and no slower controller was found near this objective. "
            "Set design.max_frequency to what your processor can follow."
        )


@dataclass(frozen=True)
class _OpenLoopWords(ControllerWords):
    """The words for a loop in which there is nothing to design."""

    cheaper_objective = ""

    def far_from_optimum(self, share: float, norm: str) -> str:
        return f"No certificate with a margin was found within {100 * share:g} % of the least {norm}."


@dataclass(frozen=True)
class _GivenWords(_OpenLoopWords):
    def origin(self) -> str:
        given = "gain" if self.spec.plant.measures_state else "controller"
        return f"given {given}, {self.spec.design.method} certificate"

    def remedy(self) -> str:
        given = "K" if self.spec.plant.measures_state else "the controller"
        narrow = " there, narrow the range" if self.spec.parameters else ""
        return f"Change {given}{narrow},{clock_words(self.spec).if_adjustable(' sample faster,')} or ask for less."

    def shown_gain(self, controller: Controller) -> Array:
        return controller.gain(self.spec.means[None])[0]

    def state_names(self, law: ControlLaw) -> list[str]:
        if self.spec.physical.measures_state:
            return super().state_names(law)
        integrators = [f"integral{k + 1}" for k in range(law.integrators)]
        return integrators + [f"xk{k + 1}" for k in range(law.order - law.integrators)]


@dataclass(frozen=True)
class _TunedWords(_GivenWords):
    def origin(self) -> str:
        return f"tuned for {self.spec.design.objective}, {self.spec.design.method} certificate"

    def coefficients(self) -> list[tuple[str, str]]:
        """Each tuned number at the mean, and from where to where it is scheduled."""
        spec, rows = self.spec, []
        if not spec.tunable or not spec.tuned or len(spec.tunable.free) > MOST_ENTRIES_SHOWN:
            return []
        for name, values in spec.tunable.source.values(spec.tuned, np.vstack([spec.means, table_points(spec)])).items():
            at_mean, least, most = (number(each, 4) for each in (values[0], values.min(), values.max()))
            rows.append((name, at_mean if least == most else f"{at_mean} at the mean, from {least} to {most}"))
        return rows


def controller_words(spec: Spec) -> ControllerWords:
    if spec.tunable:
        return _TunedWords(spec)
    if spec.gives_controller:
        return _GivenWords(spec)
    if not spec.plant.has_inputs:
        return _OpenLoopWords(spec)
    return ControllerWords(spec) if spec.plant.measures_state else _ObserverWords(spec)
