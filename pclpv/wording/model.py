"""What a spec's model is, and what a verdict on it takes for granted."""

from pclpv.spec import Spec
from pclpv.wording.clocks import clock_words
from pclpv.wording.controllers import controller_words

_LEGEND = {
    "trim_": "trim_NAME(...) is the table of the trim that was solved for.",
    "sinc(": "sinc(a) is sin(a)/a.",
    "sinhc(": "sinhc(a) is sinh(a)/a.",
    "tanhc(": "tanhc(a) is tanh(a)/a.",
    "secant(": "secant(f, x, a) is the change in f from x = a, over x - a.",
    ".slope": "F.slope(x) is the slope of the table F, F.slope2 that along axis 2, and F.slope(a to x) its mean.",
    "inv(E)": "inv(E)[i, j] is an entry of the inverse of E, which is solved for at each point.",
    "table_": "table_NAME(...) comes from the table.",
}


def legend(formulas: str) -> list[str]:
    """What the functions that pclpv put into these formulas mean."""
    return [meaning for word, meaning in _LEGEND.items() if word in formulas]


def state_equation(spec: Spec) -> str:
    words = clock_words(spec)
    if spec.in_velocity_form:
        rates, disturbance = words.velocity_equation
        return rates + disturbance if spec.disturbances else rates
    x, u = ("x", "u") if spec.trim.is_zero else ("(x - x0)", "(u - u0)")
    disturbance = " + Bw w" if spec.physical.coefficients.Bw.size else ""
    return f"{words.left_side()} = A {x} + B {u}{disturbance}"


def assumptions(spec: Spec) -> list[str]:
    said = [_plant(spec), _feedback(spec)]
    if spec.trim.columns:
        said.append("The trim moves with a parameter, which is taken to be constant.")
    if spec.parameters:
        said.append(
            "The parameters are independent under their laws. The laws shape the cost and the probabilities, not the "
            "proof."
        )
    said.append(
        "The proof runs in double precision with an explicit allowance for rounding. It takes the plant's "
        "coefficients, once rounded to double precision, as exact."
    )
    said += controller_words(spec).assumptions()
    if spec.parameters:
        said.append(
            "The worst abscissa comes from a search, and the expected cost from quadrature; neither is a bound."
        )
    return said


def _plant(spec: Spec) -> str:
    plant = "exactly the one below"
    if spec.linearised:
        plant = "the linearisation below, which is true only near the trim"
    elif spec.fit_residual:
        plant = "the fit to the table below, not the table itself"
    elif spec.equations and spec.equations.state_of:
        plant += ", while the states that have ranges keep to them"
    delay = "further delay" if spec.design.delay else "delay"
    noise = "sensor noise other than w" if spec.physical.coefficients.Dyw.any() else "sensor noise"
    return f"The plant is {plant}. The guarantee does not cover model error, {delay} or {noise}."


def _feedback(spec: Spec) -> str:
    is_single = spec.physical.measures_state or len(spec.measurements) == 1
    sensed = f"The measurement{'' if is_single else 's'} ({', '.join(spec.measurements)})"
    known = "The whole state" if spec.physical.measures_state else sensed
    if any(parameter.measured for parameter in spec.parameters):
        known, is_single = f"{known} and the measured parameters", False
    verb = "is" if is_single else "are"
    when, runs = clock_words(spec).timing()
    law = "the feedback u = +K x" if spec.trim.is_zero else "the feedback u = u0 + K (x - x0)"
    law = law if spec.physical.measures_state else "the controller"
    if spec.in_velocity_form:
        law = "the feedback u' = Kx x' + Ke e"
    return f"{known} {verb} known at {when}, and {law} {runs} and does not saturate."
