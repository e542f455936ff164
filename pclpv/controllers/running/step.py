"""The control step, with its limits and anti-windup. Simulation evaluates these graphs, and exports print them.

Their signals are `y`, `reference` and `state`, and `u` for an input that the machine reports.
"""

import operator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.antiwindup import Redundancy, allowed_rate, none_of, probes_of
from pclpv.controllers.running.control_law import ControlLaw, law_of
from pclpv.controllers.running.recovery import Recovery, recovery_of
from pclpv.model.problem import Problem
from pclpv.model.scenario import SimulationOptions
from pclpv.model.scheduled import Scheduled, column, constant, signal

_READBACK = 1e-3  # of an input's span, or else of its size: an applied input that is this near is only rounded
_NEGLIGIBLE = 1e-9  # share of a matrix's largest singular value


@dataclass(frozen=True)
class ControlStep:
    """A controller in the user's absolute values, called every `period`. `control_step` makes the right kind.

    It was designed for `problem`, and `actuators` has its limits and slew, if it is to mind any. One that
    `takes_over` has the states that a start without a bump needs. x0, y0, u0 and r0 are the trim of the states,
    the measurements, the inputs and the references.
    """

    problem: Problem
    controller: Controller
    period: float = 0.0
    actuators: SimulationOptions | None = None
    takes_over: bool = False

    @cached_property
    def designed(self) -> ControlLaw:
        """The linear law on the clock of its design."""
        return law_of(self.problem, self.controller)

    @cached_property
    def law(self) -> ControlLaw:
        """The linear law at this period. The designed states come first."""
        return self.designed.every(self.period)

    @property
    def limits(self) -> Array | None:
        return self.actuators.limits if self.actuators else None

    @property
    def slew(self) -> Array | None:
        return self.actuators.slew if self.actuators else None

    @cached_property
    def parameters_in_state(self) -> dict[int, int]:
        """For each parameter that the step takes from its own state, which entry that is."""
        return {}

    @cached_property
    def x0(self) -> Scheduled:
        return column(self.problem.trim.as_known.x)

    @cached_property
    def y0(self) -> Scheduled:
        return (self.designed.sensors @ self.x0).named("y0")

    @cached_property
    def u0(self) -> Scheduled:
        return column(self.problem.trim.as_known.u).named("u0")

    @cached_property
    def r0(self) -> Scheduled:
        rows = np.reshape([each.row for each in self.problem.tracked], (-1, self.problem.physical.n))
        offsets = np.reshape([each.offset for each in self.problem.tracked], (-1, 1))
        return (rows @ self.x0 + offsets).named("r0")

    @property
    def matrices(self) -> dict[str, Scheduled]:
        """The design's own matrices, from which the step is built, by name. The trim is two columns, y0 and u0."""
        law, space = self.designed, self.designed.space
        matrices = {"Ak": space.A, "Bk": space.B, "Ck": space.C, "Dk": space.D} if law.order else {"K": space.D}
        if self.limits is not None and law.order > law.integrators:
            matrices["saturation"] = law.saturation
        if self.limits is not None and law.integrators:
            matrices["integral_gain"] = self.push
        if law.order or not self.problem.trim.is_zero:
            matrices |= {"y0": self.y0, "u0": self.u0}
        return matrices

    @cached_property
    def recovery(self) -> Recovery | None:
        """The anti-windup of a stable plant with several inputs. Without it, the integrators are held."""
        if not self.order or self.limits is None and self.slew is None and not self.takes_over:
            return None
        return recovery_of(self.problem, self._decay, self.period, self._spans)

    @property
    def _spans(self) -> Array | None:
        return None if self.limits is None else np.ptp(self.limits, axis=1)

    @property
    def _sizes(self) -> dict[str, int]:
        """The size of each part of the state.

        After the `law`'s states come a fading `offset` on each input, where a start needs one, with a slew the
        `last` input, and the `shadow` and `shift` of any recovery.
        """
        inputs = self.u0.shape[0]
        needs_offset = self.takes_over and self.order > 0 and self._free_directions.shape[1] < inputs
        sizes = {"law": self.law.order, "offset": inputs if needs_offset else 0}
        sizes["last"] = 0 if self.slew is None else inputs
        sizes["shadow"] = self.recovery.A.shape[0] if self.recovery else 0
        sizes["shift"] = inputs if self.recovery and self.recovery.spare else 0
        return sizes

    @cached_property
    def parts(self) -> dict[str, Array]:
        """The rows of the identity that pick each part of the state."""
        sizes = self._sizes
        ends = np.cumsum(list(sizes.values()))
        return dict(zip(sizes, np.split(np.eye(ends[-1]), ends[:-1]), strict=True))

    @property
    def order(self) -> int:
        """How many of the states, the first ones, the design names."""
        return self.designed.order

    @cached_property
    def size(self) -> int:
        """How many entries the whole state has."""
        return sum(map(len, self.parts.values()))

    @property
    def required_period(self) -> float:
        """The period at which the step must be called; 0 for a continuous gain, which runs at any."""
        return self.period if self.size else self.designed.step

    @cached_property
    def _state(self) -> dict[str, Scheduled]:
        whole = signal("state", self.size)
        return {name: rows @ whole for name, rows in self.parts.items()}

    @cached_property
    def _deviation(self) -> Scheduled:
        return (signal("y", self.y0.shape[0]) - self.y0).named("dy")

    @cached_property
    def _demand(self) -> Scheduled:
        return (signal("reference", self.r0.shape[0]) - self.r0).named("dr")

    @cached_property
    def reported(self) -> Scheduled:
        """An input that the machine reports: the one that it applied, or the one to start from."""
        return signal("u", self.u0.shape[0])

    @cached_property
    def _sensed(self) -> Scheduled:
        """The deviation that the law reads."""
        if not self.recovery:
            return self._deviation
        return (self._deviation - self.recovery.sensors @ self._state["shadow"]).named("sensed")

    def _output(self, state: Scheduled, y: Scheduled) -> Scheduled:
        return self.u0 + self.law.space.D @ y + self.law.feedforward @ self._demand + self.law.space.C @ state

    @cached_property
    def _command(self) -> Scheduled:
        command = self._output(self._state["law"], self._sensed)
        return command + self._state["offset"] if len(self.parts["offset"]) else command

    @cached_property
    def _shift(self) -> Scheduled:
        if not (self.recovery and self.recovery.spare):
            return constant(np.zeros(self.u0.shape))
        return (self.recovery.spare @ self._state["shift"]).named("shift")

    @cached_property
    def wanted(self) -> Scheduled:
        """The input before any limit."""
        return (self._command + self._shift).named("wanted")

    @cached_property
    def limited(self) -> Scheduled:
        """The input that the slew and the limits let through.

        Where the state is stepped implicitly, the clipping of one input moves it at once, and the free inputs follow.
        """
        first = self._first_limited
        if first.shape[0] == 1 or first is self.wanted or not self.law.find_following or self.recovery:
            return first
        cut = (first - self.wanted).named("cut")
        change = self.law.find_following().named("following") @ cut
        is_clipped = cut.magnitude.by_entry("sign")
        return self._within_limits(first + change - change.by_entry("entrywise", is_clipped))

    @cached_property
    def _first_limited(self) -> Scheduled:
        return self._within_limits(self.wanted)

    def _within_limits(self, u: Scheduled) -> Scheduled:
        last = self._state["last"]
        if self.slew is not None:
            u = u.clip(last + self._interval * self.slew[:, :1], last + self._interval * self.slew[:, 1:])
        return u if self.limits is None else u.clip(self.limits[:, :1], self.limits[:, 1:])

    @property
    def _interval(self) -> float:
        """The time from the last input to this one."""
        return self.period

    def rate(self, applied: Scheduled) -> Scheduled:
        """The state's rate under the input that was applied. On a clock it is (next state − state) / period."""
        law, state, excess = self.law, self._state, (self.wanted - applied).named("excess")
        rates = {"law": law.space.A @ state["law"] + law.space.B @ self._sensed + law.reference @ self._demand}
        if self.recovery:
            rates |= self._recovery_rates(self.recovery, applied, excess)
        elif applied is not self.wanted:
            rates["law"] = self._with_integrators_held(rates["law"] - law.saturation @ excess, applied, excess)
        if len(self.parts["offset"]):
            _, fading = law.time.hastening(-2 * self._decay)  # the rate whose pole is at minus the decay
            rates["offset"] = state["offset"].times(fading)
        if len(self.parts["last"]):
            rates["last"] = (applied - state["last"]).times(1 / self._interval)
        return reduce(operator.add, (self.parts[name].T @ rate for name, rate in rates.items()))

    def _recovery_rates(self, recovery: Recovery, applied: Scheduled, excess: Scheduled) -> dict[str, Scheduled]:
        is_free = none_of(self._side(applied, excess)).named("is_free")
        rates = {"shadow": recovery.shadow_rate(self._state["shadow"], self._shift, self._shift - excess, is_free)}
        if not recovery.spare:
            return rates
        is_needless = is_free
        if self.limits is not None:
            beyond = self._command - self._command.clip(self.limits[:, :1], self.limits[:, 1:])
            is_needless = is_free.by_entry("least", none_of(self._side(applied, beyond)))
        return rates | {"shift": recovery.shift_rate(self._state["shift"], excess, is_needless)}

    def _with_integrators_held(self, rate: Scheduled, applied: Scheduled, excess: Scheduled) -> Scheduled:
        if not self.law.integrators:
            return rate
        if self.limited is not self._first_limited:  # an input that only followed is not at a limit
            excess += self.limited - self._first_limited
        integrating, others = np.split(np.eye(self.law.order), [self.law.integrators])
        error, side = (integrating @ rate).named("error"), self._side(applied, excess).named("side")
        return (
            integrating.T @ allowed_rate(error, self.push, side, Redundancy.of(self.problem)) + others.T @ others @ rate
        )

    def _side(self, applied: Scheduled, excess: Scheduled) -> Scheduled:
        """For each input, 1 if more is wanted than was applied, −1 if less, and otherwise 0."""
        slack = applied.magnitude.times(_READBACK) if self._spans is None else _READBACK * self._spans[:, None]
        return (excess - excess.clip(-slack, slack)).by_entry("sign")

    @cached_property
    def push(self) -> Scheduled:
        """Which way each integrator moves each input once the other states have settled. Only its signs matter."""
        law = self.designed
        integrating = np.eye(law.integrators, law.order)
        # In a chain, an integrator that reaches no input itself pushes as the one that it feeds.
        feeds = (integrating @ law.space.A @ integrating.T)(law.typical)[0] if self.controller.integrators else 0.0
        gain = law.space.C @ law.integrator_directions @ np.linalg.inv(np.eye(law.integrators) - feeds)
        signs = np.sign(gain(probes_of(self.problem)))
        return constant(signs[0]) if (signs == signs[0]).all() else gain.named("integral_gain")

    @property
    def is_stable_while_clipped(self) -> bool:
        """Whether the states after the integrators settle while every input is clipped, at points of the range."""
        law = self.designed
        dynamics = law.while_clipped(probes_of(self.problem))[:, law.integrators :, law.integrators :]
        return bool(law.time.abscissa(dynamics).max() < 0)

    @cached_property
    def _decay(self) -> float:
        """The rate of the mean loop's slowest pole, at which what is not part of the law fades."""
        pole = self.controller.time.abscissa(self.controller.closed_loop(self.law.typical))[0]
        return float(np.nan_to_num(abs(pole)))

    @cached_property
    def _free_directions(self) -> Scheduled:
        """Changes of the designed state that stay as they are made, scaled to move the inputs by one at the mean."""
        law = self.designed
        directions = law.integrator_directions
        if not law.integrators:  # a given controller may have some of its own
            A = law.space.A(probes_of(self.problem)).reshape(-1, law.order)
            directions = constant(np.eye(law.order)[:, ~A.any(axis=0)])
        reach = np.nan_to_num((law.space.C @ directions)(law.typical)[0])
        _, gains, mixtures = np.linalg.svd(reach, full_matrices=False)
        acting = gains > _NEGLIGIBLE * gains.max(initial=0.0)
        return directions @ (mixtures[acting].T / gains[acting])

    @cached_property
    def rest(self) -> Scheduled:
        """The state in which the first step finds a controller that was not started: at rest at the trim."""
        return self.parts["last"].T @ self.u0 if len(self.parts["last"]) else constant(np.zeros((self.size, 1)))

    @cached_property
    def start(self) -> Scheduled:
        """The state in which the first input is `reported`: at rest under it, with the integrators making up the rest.

        What they cannot make up goes into the offset.
        """
        law, parts, u = self.law, self.parts, self.reported
        state = parts["last"].T @ u if len(parts["last"]) else self.rest
        if not law.order:
            return state
        designed = np.eye(law.order, self.order)
        settled = (designed @ self.designed.at_rest(self._deviation, self._demand, u - self.u0)).named("settled")
        shortfall = (u - self._output(settled, self._deviation)).named("shortfall")
        directions = (designed @ self._free_directions).named("directions")
        reach = (law.space.C @ directions).named("reach")
        weights = np.linalg.pinv(np.nan_to_num(reach(law.typical)[0]))
        moved = ((weights @ reach).inverse(is_definite=False) @ (weights @ shortfall)).named("moved")
        state += parts["law"].T @ (settled + directions @ moved)
        return state + parts["offset"].T @ (shortfall - reach @ moved) if len(parts["offset"]) else state
