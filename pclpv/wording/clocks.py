"""The words that depend on the clock: a class for each, of which `clock_words` picks the problem's."""

from dataclasses import dataclass

from pclpv.base.lists import counted
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.problem import Problem
from pclpv.verification.verdict import Assessment

_STILL = ", while the parameters hold still within each sample"


@dataclass(frozen=True)
class ClockWords:
    """The words for continuous time, from which those for the other clocks derive."""

    spec: Problem

    mark = "'"  # on the left of the state equation
    period_key = "design.sample_time"
    velocity_equation = ("x'' = A x' + B u'", " + Bw w'")  # without the disturbances, and their term
    rate_bounded = "method rate-bounded with a rate on each parameter"
    frequency_caveat = ""

    def left_side(self) -> str:
        """The left side of the state equation."""
        return "x'"

    def time_base(self) -> str:
        return "continuous"

    def plant_facts(self) -> list[tuple[str, str]]:
        """The rows on the clock in a listing of the plant."""
        return []

    def timing(self) -> tuple[str, str]:
        """When the measurements are known, and how the controller runs."""
        return "every instant", "is continuous in time"

    def pole(self, real_part: float, asked: float) -> str:
        """A pole beside the limit that it is past."""
        return f"a pole at real part {real_part:+.4g} where {asked:g} or less was asked"

    def covers_all_times(self, found: Assessment) -> bool:
        """Whether the claim holds at every time that the plant's model describes."""
        return True

    def rate_bound(self, name: str, low: float, high: float, found: Assessment) -> str:
        return _rate_bound(name, low, high)

    def scope(self, found: Assessment) -> list[str]:
        """Sentences on how far the claim reaches on this clock."""
        return []

    def if_adjustable(self, advice: str) -> str:
        """The advice, if the period is the designer's choice; otherwise nothing."""
        return ""


@dataclass(frozen=True)
class _SteppedWords(ClockWords):
    rate_bounded = "method rate-bounded"
    frequency_caveat = " In discrete time max_frequency is imposed by a disc inside its region, which asks for more."

    @property
    def step(self) -> float:
        return self.spec.clock.step

    def timing(self) -> tuple[str, str]:
        return f"every sample, {self.step:g} apart", "runs at those samples"

    def pole(self, real_part: float, asked: float) -> str:
        radius, limit = map(self.spec.clock.radius, (real_part, asked))
        return f"a pole of radius {radius:.6g} where {limit:.6g} or less was asked"

    def rate_bound(self, name: str, low: float, high: float, found: Assessment) -> str:
        return f"each step of {name} is from {low * self.step:g} to {high * self.step:g}"


@dataclass(frozen=True)
class _DiscreteWords(_SteppedWords):
    mark = "+"
    period_key = "dt"
    velocity_equation = ("dx+ = A dx + B du", " + Bw dw")

    def left_side(self) -> str:
        return "x+" if self.spec.trim.is_zero else "x+ - x0"

    def time_base(self) -> str:
        return f"discrete, with the step {self.step:g}"

    def plant_facts(self) -> list[tuple[str, str]]:
        return [("dt", f"{self.step:g}")]


@dataclass(frozen=True)
class _HeldWords(_SteppedWords):
    def time_base(self) -> str:
        delay = self.spec.design.delay
        late = f" and applied {counted(delay, 'sample')} late" if delay else ""
        return f"a continuous plant, with u held for {self.step:g}{late}"

    def covers_all_times(self, found: Assessment) -> bool:
        return found.within_sample == "moving" and self._holds_between_samples(found)

    def rate_bound(self, name: str, low: float, high: float, found: Assessment) -> str:
        if self.covers_all_times(found):
            return _rate_bound(name, low, high)
        return super().rate_bound(name, low, high, found)

    def scope(self, found: Assessment) -> list[str]:
        spec, design = self.spec, self.spec.design
        as_it_runs = self._hold(design.jitter) + self._within_sample(found)
        if self._holds_between_samples(found):
            return [f"This is for the loop with {as_it_runs}."]
        still = _STILL if found.motion != "frozen" and spec.parameters else ""
        said = [f"This is for the samples of the loop with {self._hold(None)}{still}."]
        if design.objective in ("l2", "h2"):
            said.append("The norm is from a held w to the samples of z.")
        if design.objective == "h2":
            said.append(f"Each sample of w has the variance 1/{self.step:g}, as unit white noise would.")
        if (alpha := found.sampled_alpha) is not None:
            claim = f"the state decays at least as fast as exp(-{alpha / 2:g} t)" if alpha else "the loop is stable"
            lead = "if the trim is an equilibrium, it is proved that" if spec.trim.unproved else "it is proved that"
            said.append(f"With {as_it_runs}, {lead} {claim}.")
        return [" ".join(said)]

    def if_adjustable(self, advice: str) -> str:
        return advice

    def _holds_between_samples(self, found: Assessment) -> bool:
        """Whether all that the verdict claims was also proved for the loop as it runs between the samples."""
        return found.sampled_alpha == self.spec.design.alpha and found.l2_gain is None and found.h2_norm is None

    def _hold(self, jitter: float | None) -> str:
        period, delay = self.step, self.spec.design.delay
        held = f"any time from {period - jitter:g} to {period + jitter:g}" if jitter else f"{period:g}"
        return f"u held for {held} and a delay of {counted(delay, 'sample')}" if delay else f"u held for {held}"

    def _within_sample(self, found: Assessment) -> str:
        if not self.spec.parameters or found.motion == "frozen":
            return ""
        if found.within_sample == "still":
            return _STILL
        has_rates = any(map(any, found.rates.values()))
        which = "the parameters that are not constant" if found.rates and not has_rates else "the parameters"
        return f", while {which} move within each sample too" + (", at those rates" if has_rates else "")


def _rate_bound(name: str, low: float, high: float) -> str:
    return f"{low:g} <= d{name}/dt <= {high:g}"


def clock_words(spec: Problem) -> ClockWords:
    return {Clock: ClockWords, Discrete: _DiscreteWords, Held: _HeldWords}[type(spec.clock)](spec)
