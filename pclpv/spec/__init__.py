"""Reading a spec: from YAML, equations and tables to a problem, with any controller that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pclpv.base.arrays import Array
from pclpv.controllers.feedback import Feedback
from pclpv.controllers.tunable import Tunable
from pclpv.model.plant import CONTROLLER, PLANT, Plant
from pclpv.model.problem import Problem


@dataclass(frozen=True)
class ComparisonOptions:
    samples: tuple[int, ...]
    seed: int
    repeats: int
    grid: int


@dataclass(frozen=True, repr=False, kw_only=True)
class Spec(Problem):
    """A problem as it was read, with the controller that it may give.

    `document` is the same as plain data, with defaults filled in and files inlined.
    """

    given: Feedback | None = None
    tunable: Tunable | None = None
    tuned: Mapping[str, str] | None = None  # once it is tuned, the formula of each name; `given` is then the result
    compare: ComparisonOptions
    document: Mapping[str, Any]

    @property
    def gives_controller(self) -> bool:
        return self.given is not None

    @property
    def gain_is_fixed(self) -> bool:
        """Whether there is nothing to design: the controller is given, or no input acts."""
        return self.gives_controller or not self.plant.has_inputs

    @property
    def fixed(self) -> Feedback | None:
        """What closes the loop where there is nothing to design."""
        return self.given or (None if self.plant.has_inputs else Feedback.absent(self.plant))

    @property
    def varies(self) -> bool:
        """Whether a parameter enters the plant or the given controller."""
        return self.plant.varies or bool(self.given and self.given.varies)

    @property
    def loop(self) -> Plant:
        """The plant, closed by the controller if one is given."""
        return self.given.around(self.plant) if self.given else self.plant

    def require_controller(self) -> None:
        """Refuses a spec that leaves its controller to be designed or tuned."""
        if self.tunable:
            raise self.place("tune" if "tune" in self.places else "design.controller_order").error(
                "the controller is not tuned yet",
                "Run pclpv synth and verify its folder, or put the values under define.",
            )
        if not self.fixed:
            raise self.place("K").error(
                "the spec has no gain to verify", "Add K, or run pclpv synth and verify its folder."
            )

    def coefficients_of(self, key: str) -> Array:
        """The stack, over the physical plant's features, of the matrix that has this key."""
        if key in PLANT:
            return getattr(self.physical.coefficients, key)
        own = self.given or Feedback.absent(self.physical)
        own = own.as_written(self.clock.of_plant)
        return own.D if key == "K" else own.matrices[CONTROLLER.index(key)]

    def with_design(self, **changes: Any) -> Self:
        document = {**self.document, "design": {**self.document["design"], **changes}}
        return replace(self, design=replace(self.design, **changes), document=document)

    def as_given(self, written: Feedback) -> Feedback:
        """A controller as `given` holds it: in rates, where it was written with `dt`."""
        return written.in_rates(self.clock.of_plant)

    def with_tuned(self, tuned: Mapping[str, str]) -> Self:
        assert self.tunable
        return replace(self, tuned=tuned, given=self.as_given(self.tunable.source.bind(tuned)))

    def without_gain(self) -> Self:
        """The same problem, to design for. The document keeps the controller, so it is not for storing."""
        return replace(self, given=None, tunable=None, tuned=None)
