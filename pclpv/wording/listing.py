"""The report's listing of a spec: its plant as it was written, and what became of it."""

from typing import Any

from pclpv.spec import Spec
from pclpv.wording.clocks import clock_words
from pclpv.wording.model import state_equation

PARAMETER_COLUMNS = ["parameter", "law", "range", "rate", "measured", "schedule"]
ON_FIGURES = (
    "The expected cost is the mean, over frozen parameters, of the quadratic cost of this controller. The Riccati "
    "floor is the same for the best controller at each point. The abscissa is the largest real part of a frozen pole; "
    "in discrete time, the logarithm of the largest radius over the step."
)


def as_text(value: Any) -> str:
    """A value of a spec, with six digits to each number."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def facts(spec: Spec) -> list[tuple[str, str]]:
    """The form of the plant, its time, and the names of its signals."""
    c, equations = spec.physical.coefficients, [state_equation(spec)]
    x, u = ("x", "u") if spec.trim.is_zero else ("(x - x0)", "(u - u0)")
    if c.C.size:
        equations.append("z' = C x' + D u' + Dw w'" if spec.in_velocity_form else f"z = C {x} + D {u} + Dw w")
    if c.Cy.size:
        equations.append(f"y = Cy {x} + Dyw w")
    named = {"states": spec.states, "inputs": spec.inputs, "disturbances": spec.disturbances}
    named |= {"measurements": spec.measurements, "added states": spec.design_states[len(spec.states) :]}
    signals = [(kind, ", ".join(names)) for kind, names in named.items() if names]
    return [("form", ", ".join(equations)), ("time", clock_words(spec).time_base()), *signals]


def sections(spec: Spec, trim: dict[str, str]) -> dict[str, dict[str, Any]]:
    """The spec's named formulas, by the title of their section."""
    document, mark, track = spec.document, clock_words(spec).mark.replace("'", "′"), spec.document.get("track")
    equations = {name + mark: row for name, row in document.get("dynamics", {}).items()}
    return {
        "Definitions": document["define"],
        "Equations, times E on the left" if "E" in document else "Equations": equations,
        "Lookup tables": {
            name: " × ".join(f"{len(axis)} values from {axis[0]:g} to {axis[-1]:g}" for axis in table["axes"])
            for name, table in document.get("lookup", {}).items()
        },
        "Trim": {} if spec.trim.is_zero else trim,
        "Tracked values": track if isinstance(track, dict) else {each.name: each.name for each in spec.tracked},
        "Weights": document.get("weights", {}),
    }


def rewriting(spec: Spec) -> list[str]:
    """How the matrices came from any equations."""
    if not spec.document.get("dynamics"):
        return []
    how = "differentiated" if spec.in_velocity_form else "rewritten exactly"
    how = "linearised at the trim" if spec.linearised else how
    return [f"The equations were {how}, with these matrices.", *spec.factoring]


def matrices(spec: Spec, formulas: dict[str, list[list[str]]]) -> dict[str, list[list[Any]]]:
    """The matrices as they were written, or by these formulas where the ones that count came from something else."""
    written = {} if "E" in spec.document else spec.document
    return {name: written[name] if _is_rows(written.get(name)) else rows for name, rows in formulas.items()}


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)


def vertices(spec: Spec) -> list[str]:
    if not (given := spec.document.get("vertices")):
        return []
    shares = ", ".join(spec.parameter_names)
    return [f"The plant is the convex hull of {len(given)} vertices, blended by {shares} in [0, 1]."]


def parameters(spec: Spec) -> list[list[str]]:
    """A row of the `PARAMETER_COLUMNS` for each parameter."""
    rows = []
    for parameter, low, high in zip(spec.parameters, spec.low, spec.high, strict=True):
        keys, rate = spec.document["parameters"][parameter.name], parameter.rate
        law = {key: value for key, value in keys.items() if key not in ("distribution", "schedule", "rate", "measured")}
        law |= {"values": f"{len(law['values'])} logged"} if "values" in law else {}
        settings = ", ".join(f"{key} {as_text(value)}" for key, value in law.items())
        rows.append(
            [
                parameter.name,
                f"{keys['distribution']} ({settings})",
                f"{low:.6g} to {high:.6g}",
                f"{rate[0]:g} to {rate[1]:g}" if rate else "any",
                "yes" if parameter.measured else "no",
                keys.get("schedule", "the state" if parameter.name in spec.states else ""),
            ]
        )
    return rows


def tabulation(spec: Spec) -> str:
    """What the spec's table holds, and how it is read between its points."""
    how = "interpolated linearly on this grid."
    if worst := spec.fit_residual:
        how = f"fitted by polynomials of order {spec.document['table_fit']} to these points. "
        how += f"The worst residual is {worst.absolute:.3g}, in {worst.matrix}{list(worst.entry)}."
    return f"{', '.join(name for name in spec.document['table'] if name not in spec.parameter_names)}: {how}"
