"""Every key of a spec, defined once for the reader and for the JSON Schema."""

from collections.abc import Iterable

from pclpv.base import limits
from pclpv.requirements import POLE_REGIONS
from pclpv.requirements import REQUIRE as REQUIREMENTS
from pclpv.requirements.base import Requirement
from pclpv.requirements.cover import SafeStarts
from pclpv.requirements.poles import Decay
from pclpv.spec.sections.fields import (
    BOOLEAN,
    FORMULA,
    FORMULA_SCHEMA,
    MATRIX,
    REQUIRED,
    TEXT,
    Field,
    Schema,
    Section,
    choice,
    later,
    list_of,
    number,
    or_word,
    section_schema,
    spellings,
    with_unit,
)

_ANY, _POSITIVE = number(), number(0, exclusive=True)
_ORDER, _SEED = number(0, limits.ORDER, whole=True), number(0, 2**53, whole=True)
_SAMPLES = number(1, 2000, whole=True)
_FORMULAS: Schema = {"type": "object", "additionalProperties": FORMULA_SCHEMA}


def _limits(kinds: Iterable[type[Requirement]]) -> Section:
    def field(kind: type[Requirement]) -> Field:
        return Field(with_unit(number(0, kind.largest_limit, exclusive=not kind.may_be_zero), kind.unit), kind.help)

    return {kind.name: field(kind) for kind in kinds}


DESIGN: Section = {
    "method": Field(choice("theorem1", "theorem2", "rate-bounded", "sampled", "lti"), "The design method.", "theorem2"),
    "form": Field(choice("deviation", "velocity"), "About one trim, or for every set point at once.", "deviation"),
    "order": Field(or_word(_ORDER, "auto"), "Total degree of the chaos basis, or auto.", 1),
    "lyapunov_order": Field(_ORDER, "Degree of Y for rate-bounded; the default is order."),
    "alpha": Field(number(0), Decay.help, 0.0),
    "objective": Field(choice("cost", "expected-cost", "feasibility", "l2", "h2"), "What to minimise.", "cost"),
    "enforce": Field(choice("everywhere", "galerkin"), "On the whole range, or the paper's LMI alone.", "everywhere"),
    "Q": Field(MATRIX, "State weight: a scalar, a diagonal or a matrix. The default is I."),
    "R": Field(MATRIX, "Input weight: a scalar, a diagonal or a matrix. The default is I."),
    "X0": Field(MATRIX, "Covariance of the initial state: a scalar, a diagonal or a matrix. The default is I."),
    "N": Field(MATRIX, "Cross weight: the cost has the term 2 x'N u. The default is zero."),
    "V": Field(MATRIX, "Covariance of the sensor noise, for the objective cost with output feedback."),
    "cover": Field(BOOLEAN, SafeStarts.help, False),
    "sample_time": Field(_POSITIVE, "Design for a continuous plant whose input is held for this long."),
    "jitter": Field(number(0), "Each interval between two samples is anywhere within sample_time ± this time."),
    "delay": Field(
        number(0, 50, whole=True, hint="Its unit is samples: divide a time by design.sample_time."),
        "Whole samples of computing delay.",
        0,
    ),
    "controller_order": Field(
        number(0, limits.STATES, whole=True), "Tune every entry of a controller of this order; 0 is a static gain."
    ),
    **_limits(POLE_REGIONS.values()),
    "coverage": Field(number(0, 1, exclusive=True), "Joint probability of the range of unbounded laws.", 0.999),
    "samples": Field(_SAMPLES, "Number of draws for the method sampled.", 50),
    "seed": Field(_SEED, "Seed of those draws, and of the starts of tuning.", 0),
    "solver": Field(TEXT, "auto, structured, picos, or picos:NAME for another solver that PICOS finds.", "auto"),
    "proof_budget": Field(number(0, 1e9, whole=True), "Work allowed for a proof, in boxes of a small plant.", 200_000),
}
SIMULATE: Section = {
    "x0": Field(
        MATRIX, "The initial state, or a list of them. The default is the trim, plus ones if nothing drives it."
    ),
    "duration": Field(_POSITIVE, "Length of the run.", 10.0),
    "points": Field(number(2, 1e6, whole=True), "Rows in the trace.", 1001),
    "outside": Field(choice("hold", "extrapolate"), "What the gain does outside the range.", "hold"),
    "limits": Field(MATRIX, "Saturation: one bound, a bound per input, or a [low, high] row per input."),
    "slew": Field(MATRIX, "The actuators' largest rate: one bound, a bound per input, or a [low, high] row per input."),
    "u0": Field(MATRIX, "The input at the start, from which the controller takes over without a bump."),
    "disturbance": Field(MATRIX, "A formula of t for each column of Bw."),
    "reference": Field(later({"anyOf": [_FORMULAS, FORMULA_SCHEMA]}), "A formula of t for each tracked name."),
    "noise": Field(MATRIX, "Standard deviation of the sensor noise: one for all, or one per measurement."),
    "samples": Field(number(0, 1e5, whole=True), "Monte Carlo runs with frozen parameters.", 0),
    "seed": Field(_SEED, "Seed of the Monte Carlo draws.", 0),
    "surrogate_order": Field(_ORDER, "Order of the Galerkin surrogate. The default is the design's, and at least 1."),
}
COMPARE: Section = {
    "samples": Field(list_of(_SAMPLES), "Sample counts of the sampled designs.", [2, 5, 10, 50]),
    "seed": Field(_SEED, "Seed of their draws.", 0),
    "repeats": Field(number(0, 1e4, whole=True), "Repeat each sampled design over this many seeds.", 0),
    "grid": Field(number(2, 1000, whole=True), "Points per measured parameter of the scheduled LQR.", 5),
}
REQUIRE = _limits(REQUIREMENTS.values())
# At these values a key stays out of the stored spec, so that designs made before it existed are still recognised.
LEFT_OUT: dict[str, dict[str, object]] = {
    "design": {"form": "deviation", "cover": False, "delay": 0},
    "compare": {"grid": 5},
}

TUNED: Section = {
    "start": Field(_ANY, "A value to search from. None is needed."),
    "min": Field(_ANY, "Its least value, on the whole range."),
    "max": Field(_ANY, "Its largest value, on the whole range."),
    "order": Field(_ORDER, "Its degree in the measured parameters. The default is the design's order."),
}
PARAMETER: Section = {
    "distribution": Field(TEXT, "The law, such as uniform, normal, gamma, beta or data.", REQUIRED),
    "schedule": Field(FORMULA, "Its value in simulation, from the states and t. The default is its mean."),
    "rate": Field(list_of(_ANY), "A bound on |dρ/dt|, or [low, high]. The default is no bound."),
    "measured": Field(BOOLEAN, "Whether the gain may depend on it.", True),
    "axis": Field(TEXT, "The array or column of the table that holds its grid. The default is its own name."),
}
_ENDS = {"min": Field(_ANY, "The lowest value.", REQUIRED), "max": Field(_ANY, "The highest value.", REQUIRED)}
CUTS = {"min": Field(_ANY, "Cut the law off below this."), "max": Field(_ANY, "Cut the law off above this.")}
_BELL = {"mean": Field(_ANY, "The mean.", REQUIRED), "std": Field(_POSITIVE, "The standard deviation.", REQUIRED)}
LAWS: dict[str, Section] = {
    "uniform": _ENDS,
    "normal": _BELL | CUTS,
    "gaussian": _BELL | CUTS,
    "truncated-normal": _BELL | _ENDS,
    "gamma": {
        "shape": Field(_POSITIVE, "The shape.", REQUIRED),
        "scale": Field(_POSITIVE, "The scale.", REQUIRED),
        "min": Field(_ANY, "A shift.", 0.0),
        "max": CUTS["max"],
    },
    "beta": {"a": Field(_POSITIVE, "The first shape.", REQUIRED), "b": Field(_POSITIVE, "The second shape.", REQUIRED)}
    | _ENDS,
    "data": {
        "file": Field(TEXT, "A CSV file of logged values."),
        "column": Field(TEXT, "Its column. The default is the parameter's name."),
        "values": Field(list_of(_ANY), "The values themselves, in place of a file."),
        "min": Field(_ANY, "Widen the range down to this."),
        "max": Field(_ANY, "Widen the range up to this."),
    },
}


def scipy_keys(shapes: list[str]) -> Section:
    own = {shape: Field(_ANY, "A shape parameter of this law in scipy.stats.", REQUIRED) for shape in shapes}
    return own | {"loc": Field(_ANY, "A shift.", 0.0), "scale": Field(_POSITIVE, "The scale.", 1.0)} | CUTS


def _parameter_schema() -> Schema:
    """The keys of a built-in law are known; a law of scipy.stats brings its own."""
    schema = section_schema(PARAMETER, nullable=False)
    schema["additionalProperties"] = True
    schema["properties"]["distribution"]["examples"] = list(LAWS)
    schema["allOf"] = [
        {"if": {"properties": {"distribution": spellings([name])}}, "then": section_schema({**PARAMETER, **keys})}
        for name, keys in LAWS.items()
    ]
    return schema


_NEAR: Section = {"near": Field(_ANY, "Solve for this value, starting here.", REQUIRED)}
_NAMES = later({"type": ["array", "string"], "items": {"type": ["string", "number"]}})
_NUMBERS_OR_NAMES = later({"type": ["array", "string"]})
LOOKUP: Section = {
    "axes": Field(_NUMBERS_OR_NAMES, "A rising list of grid values for each argument, or their names in the file."),
    "values": Field(_NUMBERS_OR_NAMES, "The values, with the first axis outermost, or their name in the file."),
    "file": Field(TEXT, "A .csv, .xlsx, .npz or .mat file that holds the axes and values; alone, a sheet with a map."),
}
VERTEX: Section = {
    "A": Field(MATRIX, "The state matrix of x' = A x + B u + Bw w."),
    "B": Field(MATRIX, "The input matrix."),
    "Bw": Field(MATRIX, "The disturbance matrix."),
    "C": Field(MATRIX, "The state matrix of z = C x + D u + Dw w."),
    "D": Field(MATRIX, "The inputs' share of z. The default is zero."),
    "Dw": Field(MATRIX, "The disturbances' share of z. The default is zero."),
    "K": Field(MATRIX, "A gain of your own, u = +K x, to judge in place of designing one."),
    "E": Field(MATRIX, "The mass matrix of E x' = A x + B u + Bw w. The default is I."),
    "Cy": Field(MATRIX, "What is measured, y = Cy x + Dyw w. It asks for output feedback."),
    "Dyw": Field(MATRIX, "The disturbances' share of y. The default is zero."),
    "Ak": Field(MATRIX, "A controller of your own, xk' = Ak xk + Bk y, u = Ck xk + Dk y, to judge."),
    "Bk": Field(MATRIX, "Its input matrix. The default is zero."),
    "Ck": Field(MATRIX, "Its output matrix. The default is zero."),
    "Dk": Field(MATRIX, "Its direct term; alone, a static output feedback. The default is zero."),
}
SPEC: Section = {
    "name": Field(TEXT, "The design's name. The default is the file's."),
    "states": Field(_NAMES, "Names of the states. The default is x1, x2, ..."),
    "inputs": Field(_NAMES, "Names of the inputs. The default is u1, u2, ..."),
    "parameters": Field(
        later({"type": "object", "additionalProperties": _parameter_schema()}),
        "The scheduling parameters, like {rho: {distribution: uniform, min: -1, max: 1}}.",
    ),
    "define": Field(
        later({"type": "object", "additionalProperties": MATRIX.schema}), "Named constants, formulas and matrices."
    ),
    "lookup": Field(
        later({"type": "object", "additionalProperties": section_schema(LOOKUP, nullable=False)}),
        "Tables that formulas call as functions, like {CL: {axes: [[0, 0.1, 0.2]], values: [0.3, 0.8, 1.1]}}.",
    ),
    "dynamics": Field(later(_FORMULAS), "In place of A and B: each state's derivative, or with dt its next value."),
    "disturbances": Field(_NAMES, "Names of the disturbances in dynamics."),
    "trim": Field(
        later({"type": "object", "additionalProperties": {"anyOf": [FORMULA_SCHEMA, section_schema(_NEAR)]}}),
        "The equilibrium, by state and input. Inputs left out, and values like {near: 1}, are solved for.",
    ),
    "linearise": Field(BOOLEAN, "Whether the matrices are the Jacobians at the trim, for a local claim.", False),
    "track": Field(
        later({"anyOf": [_FORMULAS, _NAMES.schema]}), "Values to hold at a reference, as formulas of the states."
    ),
    "dt": Field(_POSITIVE, "The step of a discrete plant."),
    **VERTEX,
    "vertices": Field(
        later({"type": "array", "items": section_schema(VERTEX)}), "Plants whose convex hull is the plant."
    ),
    "measurements": Field(_NAMES, "The measured states and disturbances, or names for the rows of Cy."),
    "weights": Field(later(_FORMULAS), "A stable, proper transfer function of s (z with dt) on z1, z2, ..., w1, ..."),
    "controller": Field(
        later({"anyOf": [_FORMULAS, FORMULA_SCHEMA]}),
        "A formula for each input, linear in the measurements and in NAME_ref, like (kp + ki/s)*(T_ref - T).",
    ),
    "tune": Field(
        later({"anyOf": [_NAMES.schema, {"type": "object", "additionalProperties": section_schema(TUNED)}]}),
        "The names in controller, K or Ak to Dk whose values are to be found.",
    ),
    "table_fit": Field(_ORDER, "Fit the table's scattered points by a polynomial of this order."),
    "table": Field(later({"type": ["string", "object"]}), "A .csv, .xlsx, .npz or .mat file of matrices on a grid."),
    "require": Field(later(section_schema(REQUIRE)), "Limits on the margins and step responses of the frozen loops."),
    "design": Field(later(section_schema(DESIGN)), "What to design."),
    "simulate": Field(later(section_schema(SIMULATE)), "How to simulate."),
    "compare": Field(later(section_schema(COMPARE)), "What to compare."),
}

HOMES = dict.fromkeys(COMPARE, "compare") | dict.fromkeys(SIMULATE, "simulate") | dict.fromkeys(DESIGN, "design")
HOMES |= (
    dict.fromkeys(REQUIRE, "require") | dict.fromkeys(PARAMETER, "a parameter") | dict.fromkeys(SPEC, "the top level")
)


def json_schema() -> Schema:
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "pclpv spec"}
    plants = [{"required": needed} for needed in (["A", "B"], ["table"], ["dynamics"], ["vertices"])]
    return head | section_schema(SPEC, nullable=False) | {"anyOf": plants}
