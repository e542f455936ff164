"""What generated code has to compute and to say, in a form that is the same for every language."""

from dataclasses import dataclass, replace

from pclpv.base.arrays import Array
from pclpv.base.errors import Place
from pclpv.controllers.running import control_step
from pclpv.controllers.running.step import ControlStep
from pclpv.export.routine import Routine, routine_of
from pclpv.export.safe_text import comment_lines, identifier
from pclpv.export.schedule import Schedule, schedule_of
from pclpv.model.scheduled import Scheduled, signal
from pclpv.results.design import Design
from pclpv.spec import Spec
from pclpv.synthesis.result import controller_of
from pclpv.wording.exported_code import CodeWords, code_words


@dataclass(frozen=True)
class Recipe:
    """The code of a controller, in no language yet. It has these `routines`, each of which takes ρ first:

    - `trim()` gives the `input` at the trim;
    - without states, `gain()` gives the `entries` of K, and `control(y)` the `input`;
    - with them, `advance(y, reference, state, low, high)` gives what is `wanted`, the `input` and the state's `change`;
      `low` and `high` bound the input further, and are both the one that was applied when a step is done again;
    - `start(y, reference, u)` gives the `first` state, and so does `rest(y)` unless that is zero.

    `matrices` are the design's own, from which they are built, and `schedule` computes these as the code does.
    """

    name: str  # an identifier in any language
    step: ControlStep
    routines: dict[str, Routine]
    matrices: dict[str, Scheduled]
    schedule: Schedule
    description: list[str]  # lines that are harmless in any comment

    @property
    def spec(self) -> Spec:
        assert isinstance(self.step.problem, Spec)
        return self.step.problem

    @property
    def words(self) -> CodeWords:
        return code_words(self.spec, self.step)

    @property
    def timing(self) -> dict[str, float]:
        """The constants SAMPLE_TIME and DELAY, where the code has them."""
        constants = {"SAMPLE_TIME": float(self.step.required_period), "DELAY": self.spec.design.delay}
        return {name: value for name, value in constants.items() if value}

    @property
    def parameters(self) -> list[str]:
        """The names of the entries of the code's ρ: the parameters, or the weights of the vertices."""
        signals = self.spec.signals
        return [f"weight{k + 1}" for k in range(len(signals) + 1)] if signals else self.spec.parameter_names

    @property
    def arguments(self) -> dict[str, tuple[str, int]]:
        """The name and the size of `rho`, `y` and `reference` in the functions that the user calls."""
        spec = self.spec
        return {
            "rho": ("rho", len(self.parameters)),
            "y": (self.words.measured, len(spec.measurements)),
            "reference": ("reference", len(spec.tracked)),
        }

    @property
    def fallback(self) -> Array:
        """The input to give if not even the trim's can be computed."""
        return self.step.u0(self.spec.means.clip(self.spec.low, self.spec.high)[None])[0, :, 0]

    def saying(self, sentence: str, is_warning: bool) -> "Recipe":
        """The recipe with one sentence more in its description. A warning goes to the top."""
        if is_warning:
            return replace(self, description=[*comment_lines([f"WARNING. {sentence}"]), *self.description])
        return replace(self, description=[*self.description, *comment_lines([sentence])])


def exported_step(design: Design, period: float | None) -> ControlStep:
    """The control step to export. A plain gain is exported as it is, with no limits."""
    spec, controller = design.spec, controller_of(design)
    plain = control_step(spec, controller, spec.clock.period_for(period))
    _require_measured(spec, plain.y0)
    return replace(plain, actuators=spec.simulate, takes_over=True) if plain.order else plain


def recipe_of(design: Design, period: float | None = None) -> Recipe:
    spec, step = design.spec, exported_step(design, period)
    if step.size and not step.period:
        raise Place("--sample-time").error(
            "this controller has states of its own, so its code needs the period at which it will be called",
            "Add it, as in --sample-time 0.001.",
        )
    gains = step.controller.named_gains
    routines = {name: routine_of(*graphs, spec.low, spec.high, gains) for name, graphs in _graphs(step).items()}
    matrices = {name: M for name, M in step.matrices.items() if name != "integral_gain"}  # only its signs count
    words = code_words(spec, step)
    description = comment_lines([*words.claim(design), *words.usage()])
    return Recipe(identifier(spec), step, routines, matrices, schedule_of(matrices, spec.low, spec.high), description)


def _graphs(step: ControlStep) -> dict[str, tuple[list[str], dict[str, Scheduled]]]:
    """The signals and the results of each routine."""
    graphs: dict[str, tuple[list[str], dict[str, Scheduled]]] = {"trim": ([], {"input": step.u0})}
    if not step.size:
        return graphs | {"gain": ([], {"entries": step.law.space.D}), "control": (["y"], {"input": step.wanted})}
    inputs = step.u0.shape[0]
    applied = step.limited.clip(signal("low", inputs), signal("high", inputs)).named("applied")
    results = {"wanted": step.wanted, "input": applied, "change": step.rate(applied).times(step.period)}
    graphs["advance"] = ["y", "reference", "state", "low", "high"], results
    graphs["start"] = ["y", "reference", "u"], {"first": step.start}
    return graphs if step.rest.is_zero else graphs | {"rest": (["y"], {"first": step.rest})}


def _require_measured(spec: Spec, y0: Scheduled) -> None:
    read = {k for function in schedule_of({"y0": y0}, spec.low, spec.high).functions for k in function.variables}
    if hidden := [spec.parameters[k].name for k in sorted(read) if not spec.parameters[k].measured]:
        raise spec.place("Cy").error(
            f"the measurements at the trim depend on {hidden[0]}, which is not measured, so no code can subtract them",
            "Measure that parameter, or write the plant in deviations from the trim.",
        )
