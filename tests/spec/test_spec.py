"""Specs as people write them, and the errors for those that are wrong."""

import json

import jsonschema
import numpy as np
import pytest
import sympy
import yaml

import pclpv
from pclpv.base import limits
from pclpv.spec import keys
from pclpv.spec.syntax import yaml_text
from tests.support import REACTOR, ROOT, SPECS, spec_of, uniform

CLEAN = """\
name: demo  # ±5 °
parameters:
  rho: {distribution: uniform, min: -24, max: 1}
A:
  - [0, 1]
  - [-1, rho]
B: [[0], [1]]
design: {method: theorem1, alpha: 0.001}
"""
MATRIX = "A:\n  - [0, 1]\n  - [-1, rho]"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n  ", "\n\t"),
        CLEAN.replace(": ", ":\u00a0"),
        f"---\n{CLEAN}...\n",
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("rho", "ρ").replace("-1", "−1").replace("-24", "−24"),
        CLEAN.replace("uniform", "UNIFORM").replace("theorem1", "Theorem 1"),
        CLEAN.replace(MATRIX, 'A: "[0 1; -1 rho]"'),
        CLEAN.replace(MATRIX, "A: [0 1; -1 rho]"),
        CLEAN.replace(MATRIX, "A: [0, 1; -1, rho]"),
        CLEAN.replace(MATRIX, "A: |\n  [0 2 - 1\n   -max(1, 0) rho];"),
        CLEAN.replace(MATRIX, "A: [[0 1], [-1 rho]]"),
        CLEAN.replace("[[0], [1]]", "[0, 1]"),
        CLEAN.replace("[[0], [1]]", "[0; 1]"),
        CLEAN.replace("[[0], [1]]", "[[0], [&one 1]]").replace("alpha", "R: *one, alpha"),
        CLEAN + "simulate:\n",
        json.dumps(yaml.safe_load(CLEAN)),
    ],
    ids=lambda content: repr(content)[-40:],
)
def test_every_way_of_saving_gives_the_same_spec(write, content):
    spec = pclpv.load_spec(write(content))
    at = spec.plant.at(np.array([[-3.0]]))
    assert at.A[0] == pytest.approx(np.array([[0, 1], [-1, -3]])) and at.B[0].tolist() == [[0], [1]]
    assert (spec.name, spec.design.method, spec.design.alpha, spec.low[0]) == ("demo", "theorem1", 0.001, -24)


def bomb():
    levels = "".join(f"  a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 10)}]\n" for k in range(1, 9))
    return f"define:\n  a0: &a0 [1]\n{levels}name: demo"


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("design:", "desing:", ":8: desing", "Did you mean 'design'"),
        ("alpha", "alfa", ":8: design.alfa", "Did you mean 'alpha'"),
        ("design:", "order: 2\ndesign:", ":8: order", "belongs under design"),
        ("design:", "B: [1, 1]\ndesign:", ":8: B", "twice, first on line 7"),
        ("alpha: 0.001", "alpha: 0,001", ":8: design.001", "decimals with a point"),
        ("alpha: 0.001", "alpha:1", ":8: design.alpha:1", "space after the colon"),
        ("theorem1", "theorem3", ":8: design.method", "choices are theorem1"),
        ("-1, rho]", "-1, roh]", ":6: A[2][2]", "Did you mean 'rho'"),
        ("-1, rho]", "-1, sinn(rho)]", ":6: A[2][2]", "unknown function"),
        ("-1, rho]", "-1, 2rho]", ":6: A[2][2]", "Write *"),
        ("-1, rho]", "-1, x1]", ":6: A[2][2]", "cannot depend on 'x1'"),
        ("-1, rho]", "-1, max(rho, 0)]", ":6: A[2][2]", "quote it"),
        ("max: 1}", "max: 1, schedule: min(x1, 0)}", ":3: parameters.rho.schedule", "quote it"),
        ("-1, rho]", "-1, 1/(rho + 0.3)]", ":6: A[2][2]", "pole at rho = -0.3"),
        ("-1, rho]", "-1, 1/(rho^2 - 2)^2]", ":6: A[2][2]", "pole at rho = -1.41421"),
        ("-1, rho]", "-1, tan(rho)]", ":6: A[2][2]", "pole"),
        ("-1, rho]", "-1, sqrt(rho)^2]", ":6: A[2][2]", "no real value"),
        ("-1, rho]", "-1, sqrt((rho + 3)^2 - 1e-12)]", ":6: A[2][2]", "no real value at rho = -3"),
        ("-1, rho]", "-1, 9^9^9]", ":6: A[2][2]", "not a finite real"),
        ("-1, rho]", "-1, rho^5000]", ":6: A[2][2]", "limit of 1000"),
        ("-1, rho]", "-1, ((rho + 1)^900)^900]", ":6: A[2][2]", "operations"),
        ("-1, rho]", f"-1, {'(' * 300}1{')' * 300}]", ":6: A[2][2]", "nest"),
        ("-1, rho]", "-1]", ":6: A", "row 2 has 1"),
        ("-1, rho]", "-1, rho", ":6", "not valid YAML"),
        ("[[0], [1]]", "[[0], [1], [2]]", ":7: B", "3×1 but must be 2×1"),
        ("[[0], [1]]", "[" * 500 + "]" * 500, ":7: B", "nested more than"),
        ("[[0], [1]]", "&b [*b]", ":7: B[1]", "alias"),
        ("[[0], [1]]", "!!python/name:os.getcwd", ":7: B", "tag"),
        ("name: demo", bomb(), ":7: define.a5", "aliases would expand"),
        ("name: demo", "define: {a: b, b: a}", ":1: define.", "circle"),
        ("name: demo", "inputs: [rho]", ":3: parameters.rho", "is taken"),
        ("name: demo", "states: [a, b, c]", ":1: states", "3 names"),
        ("distribution: uniform, ", "", ":3: parameters.rho.distribution", "'distribution' is missing"),
        ("alpha: 0.001", "Q: eye(3)", ":8: design.Q", "3×3, for 2 states"),
        ("min: -24", "min: 24", ":3: parameters.rho.max", "Swap them"),
        ("uniform", "unifrom", ":3: parameters.rho.distribution", "Did you mean 'uniform'"),
        ("uniform", "poisson", ":3: parameters.rho.distribution", "discrete"),
        ("uniform", "beta, a: 0, b: 1", ":3: parameters.rho.a", "above 0"),
        ("uniform", "normal, mean: 0, std: -1", ":3: parameters.rho.std", "above 0"),
        ("uniform", "triang, c: 2", ":3: parameters.rho", "impossible parameters"),
        (", max: 1", "", ":3: parameters.rho.max", "missing"),
        ("max: 1", "max: 1, rate: [1, 2]", ":3: parameters.rho.rate", "contains 0"),
        ("alpha: 0.001", "Q: [1, -1]", ":8: design.Q", "not positive semidefinite"),
        ("alpha: 0.001", "Q: [[1, 1], [0, 1]]", ":8: design.Q", "not symmetric"),
        ("alpha: 0.001", "R: 0", ":8: design.R", "not positive definite"),
        ("alpha: 0.001", "order: 1.5", ":8: design.order", "whole number"),
        ("alpha: 0.001", "objective: l2", ":8: design.objective", "needs Bw and C"),
        ("alpha: 0.001", "solver: picos:nonesuch", ":8: design.solver", "finds no solver"),
        ("name: demo", "simulate: {x0: [1, 2, 3]}", ":1: simulate.x0", "for 2 states"),
        ("max: 1}", "max: 1, measured: no}\nK: [rho, 0]", ":3: parameters.rho", "not measured"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_input_names_place_cause_and_remedy(cli, write, tmp_path, old, new, place, words):
    assert old in CLEAN
    run = cli("synth", write(CLEAN.replace(old, new)).name, "--json")
    assert (run.status, run.out) == (2, "")
    assert f"spec.yaml{place}" in run.err and words in run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("states", "inputs", "options", "words"),
    [
        (16, 1, {}, "A: with 16 states.*too many states for any order"),
        (16, 1, {"sample_time": 0.1}, "A: with 16 states"),
        (2, 1, {"sample_time": 0.1, "delay": 50}, "design.delay: with 52 states.*A delay of 9 would fit"),
        (12, 1, {"sample_time": 0.1, "order": 0}, "design.sample_time: with 12 states.* GB"),
        (6, 1, {"order": 9}, "design.order: .*An order of 2 would fit"),
    ],
)
def test_a_design_that_is_too_large_is_blamed_on_its_real_cause(states, inputs, options, words, monkeypatch):
    monkeypatch.setattr("pclpv.base.limits.UNKNOWNS", 120)
    monkeypatch.setattr("pclpv.synthesis.size._HELD_COPIES", 20_000 if states == 12 else 1)
    box = {name: {"distribution": "uniform", "min": 0, "max": 1} for name in "pqr"}
    spec = {"parameters": box, "A": np.ones((states, states)), "B": np.eye(states, inputs), "design": options}
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.synthesize(spec)


def test_sizes_past_the_limits_are_refused_with_what_they_need(cli, write):
    run = cli("synth", SPECS / "aircraft-lateral.yaml", "--set", "design.order=20")
    assert run.status == 2 and "573,166,440 basis functions" in run.err
    run = cli("synth", write(CLEAN + "#" * 9_000_000))
    assert run.status == 2 and "9.0 MB" in run.err
    assert cli("synth", "absent.yaml").status == 1


def test_a_spec_from_numpy_and_sympy_matrices():
    rho = sympy.Symbol("rho", real=True)
    A = sympy.Matrix([[0, sympy.Rational(1, 3)], [sympy.E * sympy.Abs(rho), sympy.Max(rho**2, 0.1 + 0.2)]])
    spec = pclpv.load_spec(
        spec_of(A, np.array([0, 1], np.float32), {"rho": uniform(-1, np.int64(1))}, design={"Q": np.eye(2)})
    )
    assert spec.plant.at(np.array([[-0.5]])).A[0].tolist() == [[0, 1 / 3], [np.e / 2, 0.1 + 0.2]]


def test_unbounded_laws_share_the_coverage():
    from scipy.stats import gamma, norm

    spec = pclpv.load_spec(SPECS / "four-families.yaml", ["design.coverage=0.9"])
    share = 0.9**0.5
    assert (spec.low[1], spec.high[1]) == pytest.approx(norm(-0.2, 0.1).interval(share))
    assert (spec.low[2], spec.high[2]) == pytest.approx(gamma(3, scale=0.2).interval(share))


def test_the_schema_accepts_the_examples_and_rejects_mistakes(cli):
    validator = jsonschema.Draft7Validator(json.loads(cli("schema").out))
    validator.check_schema(validator.schema)
    for path in SPECS.glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text("utf-8")))
        validator.validate(pclpv.load_spec(path).document)
    assert validator.is_valid(yaml.safe_load(CLEAN.replace("theorem1", "Rate_Bounded")))
    for old, new in [("alpha", "alfa"), ("theorem1", "x"), ("0.001", "-1"), ("min:", "low:"), ("B:", "C:")]:
        assert not validator.is_valid(yaml.safe_load(CLEAN.replace(old, new))), new


def test_every_key_is_in_the_manual():
    page = (ROOT / "docs" / "spec.md").read_text("utf-8")
    sections = [keys.SPEC, keys.DESIGN, keys.SIMULATE, keys.COMPARE, keys.PARAMETER, keys.LAWS, *keys.LAWS.values()]
    assert [key for section in sections for key in section if f"`{key}`" not in page] == []


def test_a_setting_that_would_change_nothing_is_refused():
    assert pclpv.load_spec(SPECS / "plant.yaml", "define.mass=4").plant.coefficients.B[0, 1, 0] == 1
    with pytest.raises(pclpv.InputError, match="Did you mean 'mass'"):
        pclpv.load_spec(SPECS / "plant.yaml", ["define.Mass=4"])


def test_a_spec_and_a_design_are_not_mistaken_for_each_other(cli, tmp_path):
    assert "this is a spec" in cli("report", SPECS / "plant.yaml").err
    assert "this is a folder" in cli("simulate", tmp_path).err


@pytest.mark.parametrize(
    "change, words",
    [
        ({"track": ["T", "Ca"], "design": {}}, "track: there are more tracked values than inputs"),
        ({"design": {"sample_time": 0.005, "delay": 0.005}}, "samples"),
        ({"simulate": {"limits": 50}}, "absolute values"),
    ],
)
def test_remedies(change, words):
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(REACTOR | change)


@pytest.mark.parametrize("text", ["[" + "1," * 99 + "]", "- 1\n" * 99, "[" + "[1, '[,,]'], # ,,\n" * 33 + "]"])
def test_values_are_counted_before_they_are_built(monkeypatch, text):
    monkeypatch.setattr(limits, "VALUES", 100)
    assert yaml_text.from_yaml(text, "spec").value
    monkeypatch.setattr(limits, "VALUES", 99)
    monkeypatch.delattr(yaml_text, "_Composer")
    with pytest.raises(pclpv.InputError, match="more than 99 values"):
        yaml_text.from_yaml(text, "spec")
