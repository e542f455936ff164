"""Why there is no design, and the notes on one. Advice names only what the spec leaves to change."""

import numpy as np

from pclpv.controllers.controller import Controller
from pclpv.model.methods import Varies
from pclpv.requirements import pole_regions
from pclpv.spec import Spec
from pclpv.synthesis import outcomes, thresholds
from pclpv.wording.clocks import clock_words
from pclpv.wording.controllers import controller_words
from pclpv.wording.trims import for_constant_values


def reason_for(obstacle: outcomes.Obstacle, spec: Spec, judged: Controller | None = None) -> str:
    """The obstacle as a sentence with advice. `judged` is the controller for which a certificate was sought."""
    designs_gain = judged is None and spec.plant.has_inputs
    match obstacle:
        case outcomes.StuckMode():
            return _stuck_mode(obstacle, spec)
        case outcomes.FixedPole(found=found):
            lead = f"At {spec.describe(found.point)} the" if spec.parameters else "The"
            region = found.requirement
            return (
                f"{lead} loop has a pole with {region.label} {found.value:.4g}, and nothing is designed that could "
                f"move it. Change design.{region.name}{', or narrow the range' if spec.varies else ''}."
            )
        case outcomes.NoCertificate():
            advice = f"{for_constant_values(spec, designs_gain)} {_try(_looser_goals(spec, designs_gain))}".strip()
            caveat = clock_words(spec).frequency_caveat if spec.design.max_frequency else ""
            return f"{_no_certificate(spec, designs_gain)}{caveat} {advice}".strip()
        case outcomes.JitterNotCovered() if spec.in_velocity_form:
            return "The loop is fine at a steady period, but jitter is not proved for the velocity form."
        case outcomes.JitterNotCovered():
            return (
                "The loop is fine at a steady period, but no certificate was found for intervals that vary, so jitter "
                "may destabilise it. Try less jitter, a shorter period, or a slower controller."
            )
        case outcomes.Uncovered(share=share, limit=limit, is_input=is_input):
            what, remedy = (f"limit of {limit}", "Raise it") if is_input else (f"range of {limit}", "Widen it")
            lower = ", lower design.alpha" if spec.design.alpha else ""
            lead = "No certificate of this form covers every start"
            if isinstance(obstacle, outcomes.MaybeUncovered):
                lead = "With the limits imposed more strictly than you ask, no design was found that covers every start"
            return (
                f"{lead}: the {what} stands in the way, and "
                f"{100 * share:.3g} % of x0's distance from the trim could be covered. {remedy}{lower} or start nearer."
            )
        case outcomes.NotStabilised(point=point, real_part=real_part):
            goal = f"decay at {spec.design.alpha / 2:g}" if spec.design.alpha else "are stable"
            return (
                f"The search found no coefficients with which all frozen loops {goal}: the best leave a pole at real "
                f"part {real_part + 0:+.3g}{_at(point, spec)}. It is local, so some may exist. "
                f"{_try(_freer_tuning(spec))}"
            )
        case outcomes.NotCertified():
            return (
                "The search found coefficients with stable frozen loops, but none with a certificate of this form. "
                f"It is local, so some may exist. {_try([*_looser_goals(spec, False), 'another design.seed'])}"
            )
        case outcomes.Breakdown(is_aliased=True):
            ports = "the inputs" if spec.plant.measures_state else "the inputs or the sensors"
            return (
                "No design was found. A mode makes a whole number of half turns in each sample, which can hide it from "
                f"{ports}. Choose a shorter design.sample_time."
            )
        case outcomes.Breakdown(stiffness=stiffness):
            shorter = "a shorter design.sample_time or delay" if spec.design.delay else "a shorter design.sample_time"
            options = {
                "a lower design.order": spec.varies and spec.design.order != 0,
                "a lower design.alpha": spec.design.alpha,
                "less extreme weights": True,
                clock_words(spec).if_adjustable(shorter): True,
                "a model without its fastest or least damped modes": stiffness,
            }
            tries = [text for text, fits in options.items() if text and fits]
            lead = "The solver broke down, and it is not known whether a solution exists."
            return f"{lead} {f'{_stiff(stiffness)} ' if stiffness else ''}{_try(tries)}"
    raise NotImplementedError(type(obstacle))


def _at(point: outcomes.Point, spec: Spec) -> str:
    return f" at {spec.describe(np.array(point))}" if point else ""


def _stuck_mode(mode: outcomes.StuckMode, spec: Spec) -> str:
    lead = f"At {spec.describe(np.array(mode.point))} the" if mode.point else "The"
    fault, cure = ("no sensor can see", "a measurement") if mode.unseen else ("no input can move", "an actuator")
    remedy = f"Lower design.alpha below {-2 * mode.real_part:.4g}, or add" if mode.is_stable else "Add"
    if mode.is_aliased:
        fault = f"sampling hides from every {'sensor' if mode.unseen else 'input'}"
        remedy, cure = "Choose", "a shorter design.sample_time"
    return (
        f"{lead} plant has a pole at real part {mode.real_part + 0:+.4g} that {fault}, so no controller reaches "
        f"the decay rate{' there' if mode.point else ''} ({0 - spec.design.alpha / 2:g} or less). "
        f"{remedy} {cure}{', or narrow the range' if spec.varies else ''}."
    )


def _no_certificate(spec: Spec, designs_gain: bool) -> str:
    if not spec.varies:
        return "No single Lyapunov matrix meets all parts of the goal together."
    if not designs_gain:
        return (
            "The frozen loops look fine, but no certificate of this form exists, "
            "so a moving parameter may destabilise the loop."
        )
    return (
        "No frozen point was found that cannot reach the decay rate, but no controller and Lyapunov matrix of "
        "this form meet the goal at all points together."
    )


def _looser_goals(spec: Spec, designs_gain: bool) -> list[str]:
    design, method = spec.design, spec.method
    uses_rates, has_rates = method.varies is Varies.WITHIN_RATES, any(any(p.rate or ()) for p in spec.parameters)
    words = clock_words(spec)
    scheduled = {
        words.rate_bounded: not uses_rates and not method.is_baseline,
        "a rate on each parameter": uses_rates and any(p.rate is None for p in spec.parameters),
        "smaller rates": uses_rates and has_rates,
        "a higher design.order": not method.is_baseline and (uses_rates or designs_gain),
        "measuring more parameters": designs_gain and not all(p.measured for p in spec.parameters),
        "design.enforce: everywhere, which leaves out the law's tails": design.enforce == "galerkin"
        and not spec.bounded,
        "a narrower range": True,
    }
    always = {
        "a lower design.alpha": design.alpha,
        "a wider pole region": pole_regions(spec),
        words.if_adjustable("a shorter design.sample_time"): True,
    }
    return [text for text, fits in ((scheduled if spec.varies else {}) | always).items() if text and fits]


def _freer_tuning(spec: Spec) -> list[str]:
    is_whole = spec.tunable and spec.tunable.is_unstructured
    tries = ["a higher design.controller_order"] if is_whole else ["a richer controller", "a start under tune"]
    bars_direct_term = spec.design.V is not None and np.isinf(spec.clock.of_plant.direct_variance(spec.design.V))
    if is_whole and spec.system.minimises_cost and bars_direct_term:
        tries.append("design.V: 0, which frees Dk")
    if any(each.measured for each in spec.parameters):
        tries.append("a higher design.order")
    if spec.design.alpha:
        tries.append("a lower design.alpha")
    return [*tries, "another design.seed"]


def _try(options: list[str]) -> str:
    *others, last = options or [""]
    return f"Try {', '.join(others)}{', or ' if others else ''}{last}." if last else ""


def _stiff(stiffness: float) -> str:
    return (
        f"The loop's fastest pole is about {stiffness:.0e} times its slowest decay, past the "
        f"{thresholds.STIFFEST_TESTED:.0e} that has been tested."
    )


def note_for(remark: outcomes.Remark, spec: Spec) -> str:
    norm = "H2 norm" if spec.design.objective == "h2" else "L2 gain"
    match remark:
        case outcomes.IdleIntegrator():
            return (
                "Neither the objective nor a limit needs integral action, so tuning may have left next to none. "
                "Set require.settling_time or design.alpha."
            )
        case outcomes.ModestMargin(margin=margin):
            return (
                f"No margin was required, so tuning kept a disk margin of about {margin:g}. "
                "Set require.disk_margin to ask for more or less."
            )
        case outcomes.FellBack():
            return "The structured solver broke down, so PICOS was used."
        case outcomes.Slower(alpha=alpha):
            kept = f"for alpha = {spec.design.alpha:g}" if spec.design.alpha else "on stability alone"
            return f"At this period the design's alpha of {alpha:g} is not proved; the verdict is {kept}."
        case outcomes.NoRates():
            return "No parameter has a rate, so the Lyapunov matrix is constant."
        case outcomes.RoughExpectations(error=error):
            return f"The expectations in the Galerkin LMI converged only to {error:.0e}."
        case outcomes.TailIgnored():
            return "A law's tail kept the Galerkin LMI from being met, so the design is for the range alone."
        case outcomes.Unsettled(doubt=doubt):
            amount = f"up to about {doubt:.1%}" if doubt < 1 else "far"
            return f"The solver did not settle: the objective may be {amount} above the optimum."
        case outcomes.NoBound():
            return "No bound on the cost could be verified from the certificate, so no objective is given."
        case outcomes.NotCovered():
            return "design.cover was asked, but the level set that could be verified does not hold every start."
        case outcomes.FrozenDesignTaken(is_open_loop=is_open_loop):
            own = "the loop as it stands" if is_open_loop else "a schedule of frozen LQR gains"
            return f"The solver fell short of {own} with its own certificate, which was taken. A better one may exist."
        case outcomes.OrderUnsettled(order=order, too_large=too_large, law_limit=law_limit):
            stop = "a higher one is too large" if too_large else "auto tries no higher one"
            stop = f"a law allows no more: {law_limit}" if law_limit else stop
            return f"The objective had not settled by order {order}, and {stop}."
        case outcomes.FarFromOptimum(share=share):
            return controller_words(spec).far_from_optimum(share, norm)
        case outcomes.FastPole(point=point, frequency=frequency):
            return controller_words(spec).fast_pole(f"a pole at {frequency:.2g} rad/s{_at(point, spec)}", norm)
        case outcomes.Slowed(frequency=frequency, price=price):
            return (
                f"The optimum has a controller pole at {frequency:.2g} rad/s. "
                f"A slower controller was taken, which raises the objective by {100 * price:.2g} %."
            )
        case outcomes.Regularised(sensors=sensors, inputs=inputs, share=share):
            lacking = {"noise on every sensor": sensors, "weight on every input": inputs}
            added = " and ".join(f"{what} without any" for what, is_lacking in lacking.items() if is_lacking)
            return (
                f"The problem is singular, so the design assumed {added}, at {100 * share:g} % of the signal. "
                "The proof is of the plant as given."
            )
        case outcomes.StillLoose():
            return (
                "The bound may be well above the optimum: no usable controller was found that assumes less. "
                "State the noise and the weights that the plant really has."
            )
        case outcomes.VeryStiff(stiffness=stiffness):
            return f"{_stiff(stiffness)} The verdict stands, but the objective may be above the optimum."
    raise NotImplementedError(type(remark))
