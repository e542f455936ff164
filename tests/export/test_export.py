import ctypes
import runpy
import subprocess
from html.parser import HTMLParser

import control
import numpy as np
import pytest
import scipy.io

from tests.kinds import design_of_kind
from tests.support import PAPER, design_of, paper_loop, shipped, uniform

HOSTILE = {
    "name": '3 */ int ρ; ??/\n""" \\',
    "states": ["double */", "<script>alert(1)</script>$\\x"],
    "inputs": ["=cmd|'\\"],
}
BOX = {"λ": uniform(-1, 2, rate=1), "int": {"distribution": "gamma", "shape": 9, "scale": 0.1}}
PLANT = [[0, 1], ["λ", "int"]], [0, 1]
FORMULAS = [
    "-9 - sin(2*λ)/λ + abs(λ)*erf(int) - max(λ, 0)^2",
    "-9 + atan2(λ, int)*sign(λ - 0.7)/9 + step(λ)/sqrt(int)/9",
]
DESIGNS = {
    "constant Y": lambda: design_of(*PLANT, BOX, **HOSTILE, design={"order": 2}),
    "varying Y": lambda: design_of(*PLANT, BOX, **HOSTILE, design={"method": "rate-bounded", "order": 2}),
    "two inputs": lambda: design_of(
        np.eye(3, k=1), [[0, 0], [1, 0], [0, "3 + λ"]], BOX, design={"method": "rate-bounded"}
    ),
    "constant gain": lambda: shipped("van-der-pol", "order=0"),
    "unclamped": lambda: shipped("van-der-pol", "simulate.outside=extrapolate"),
    "given formulas": lambda: design_of(*PLANT, BOX, K=FORMULAS),
    "given quotients": lambda: design_of(*PLANT, BOX, K=["-9 - tanh(λ)/λ", "-9 + int*atan(λ)/λ"]),
    "given table": lambda: design_of([["p"]], [1], table={"p": [0, 0.3, 1], "K": [[[-2]], [[-5]], [[-3]]]}),
}


def compiled(cli, tmp_path):
    """The C function `control` of the design in the folder d."""
    _, source, _ = cli("export", "d", "--to", "c", "--json").rows[0]["files"]
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-O2", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", "lib.so", "-lm"], check=True)
    return getattr(ctypes.CDLL(str(tmp_path / "lib.so")), f"{source[2:-2]}_control")


@pytest.mark.parametrize("name", DESIGNS)
def test_generated_code_matches_python(cli, tmp_path, name):
    design = DESIGNS[name]()
    design.save("d")
    spec, rng = design.spec, np.random.default_rng(0)
    rho = spec.low + (spec.high - spec.low) * rng.uniform(-0.3, 1.3, (50, len(spec.low)))
    rho[1, 0] = 0  # where the given gains are 0/0
    x = rng.normal(size=(50, spec.plant.n))
    wanted = np.einsum("kij,kj->ki", design.gain(rho if name == "unclamped" else rho.clip(spec.low, spec.high)), x)

    (module,) = cli("export", "d", "--to", "python", "--json").rows[0]["files"]
    exported = runpy.run_path(module)
    assert exported["control"](rho, x) == pytest.approx(wanted, abs=1e-10) and exported["STATES"] == spec.states
    assert exported["control"](rho[0], x[0]) == pytest.approx(wanted[0], abs=1e-10)

    function, u = compiled(cli, tmp_path), np.ones(spec.plant.m)
    for k in range(50):
        assert function(rho[k].ctypes, x[k].ctypes, u.ctypes) == 0 and u == pytest.approx(wanted[k], abs=1e-10)
    assert function((rho[0] * np.nan).ctypes, (x[0] * np.nan).ctypes, u.ctypes) == 1 and not u.any()


@pytest.mark.parametrize(
    ("K", "low", "root", "high", "limit"),
    [
        ("(cos(p) - 1)/p^2", -0.001, 0, 0.001, -1 / 2),
        ("(sin(p - 101325) - (p - 101325))/(p - 101325)^3", 101324, 101325, 101326, -1 / 6),
        ("(tanh(p) - p)/p^3 - 1", -1e4, 0, 1e4, -4 / 3),
        ("-tanh(p)*(1 + (-p)^1.5)/p", -1, 0, 0, -1),
        ("(sin(p)/p - 1)/p - 1", -1, 0, 1, -1),
        ("(exp(p) - 1)*(cos(p) - 1)/p^3 - 1", -1, 0, 1, -1.5),
        ("(0.5 - 1/(1 + exp(-1000*p)))/(250*p) - 1", -1, 0, 1, -2),
    ],
)
def test_generated_code_keeps_its_digits_at_a_zero_over_zero(cli, tmp_path, K, low, root, high, limit):
    design = design_of([[0.1]], [1], {"p": uniform(low, high)}, K=[K])
    design.save("d")
    shares = np.append(0, np.geomspace(1e-16, 1, 49))[:, None]
    rho = np.vstack([root + shares * (end - root) for end in (low, high)])
    wanted = design.gain(rho).ravel()
    assert wanted[:13] == pytest.approx(limit, rel=1e-10)

    (module,) = cli("export", "d", "--to", "python", "--json").rows[0]["files"]
    assert runpy.run_path(module)["gain"](rho).ravel() == pytest.approx(wanted, abs=1e-10)
    function, x, u = compiled(cli, tmp_path), np.ones(1), np.ones(1)
    for point, gain in zip(rho, wanted, strict=True):
        assert function(point.ctypes, x.ctypes, u.ctypes) == 0 and u[0] == pytest.approx(gain, abs=1e-10)


@pytest.mark.parametrize(
    ("K", "end", "points", "gain"),
    [
        ("-2 - sqrt(0.01 - p^2)", 0.1, [-7, -0.1, 0.1, 0.2], -2),
        ("-2 - acos(p^2/0.49)", 0.7, [-0.7, 0.7, 1], -2),
        ("-max(0.5, min(5, p/sin(p)))", 1, [0, 1e-300, -1e-9], -1),
        ("-atan2(-p^2, -1)^3 - 40", 1, [0], -(np.pi**3) - 40),
    ],
)
def test_generated_code_is_right_at_the_ends_and_at_singular_points(cli, tmp_path, K, end, points, gain):
    design_of([[0.2]], [1], {"p": uniform(-end, end)}, K=[K], design={"proof_budget": 200}).save("d")
    (module,) = cli("export", "d", "--to", "python", "--json").rows[0]["files"]
    assert runpy.run_path(module)["gain"](np.array(points)[:, None]).ravel() == pytest.approx(gain)
    function, x, u = compiled(cli, tmp_path), np.ones(1), np.ones(1)
    for point in np.array(points, dtype=float)[:, None]:
        assert function(point.ctypes, x.ctypes, u.ctypes) == 0 and u[0] == pytest.approx(gain)


@pytest.mark.parametrize(
    ("K", "target"),
    [("-max(0.5, min(5, (p - 0.3)^4/sin(p - 0.3)^4))", "c"), ("-1 - (1 - cos(p))/(p^2 + 1e-20)", "python")],
)
def test_code_that_would_differ_from_the_design_is_refused(cli, tmp_path, K, target):
    design_of([[0.1]], [1], {"p": uniform(-0.7, 1)}, K=[K], design={"proof_budget": 50}).save("d")
    run = cli("export", "d", "--to", target, "-o", "code")
    assert run.status == 2 and "the generated code gives" in " ".join(run.err.split())
    assert not (tmp_path / "code").exists()
    forced = cli("export", "d", "--to", target, "--force", "--json").rows[0]["files"][0]
    assert "does not cover this code" in (tmp_path / forced).read_text()


def test_the_mat_table_has_the_grid_first(cli):
    design = shipped("missile")
    design.save("d")
    data = scipy.io.loadmat(
        cli("export", "d", "--to", "mat", "--grid", 5, "--json").rows[0]["files"][0], simplify_cells=False
    )
    point = [[data["breakpoints1"][0, 1], data["breakpoints2"][0, 3]]]
    assert point == [[5, 3.5]] and data["K_table"].shape == (5, 5, 1, 2)
    assert (
        data["K_table"][1, 3] == pytest.approx(design.gain(point)[0])
        and (data["K_array"][..., 1, 3] == data["K_table"][1, 3]).all()
    )
    assert data["K_coefficients"][..., 0] == pytest.approx(
        data["W_coefficients"][..., 0] @ np.linalg.inv(data["Y_coefficients"][..., 0])
    )


def test_a_violated_design_needs_force(cli, tmp_path):
    shipped("van-der-pol", "enforce=galerkin", "alpha=0").save("d")
    assert cli("export", "d", "--to", "c", "-o", "c").status == 4 and not (tmp_path / "c").exists()
    assert cli("export", "d", "--to", "c", "-o", "c", "--force").status == 0
    assert "Verdict: violated" in (tmp_path / "c/van_der_pol_controller.h").read_text()


@pytest.mark.parametrize(("period", "fine"), [(0.01, True), (0.5, False)])
def test_the_sample_time_check(cli, period, fine):
    """x' = −k x held for T has the multiplier 1 − k T, and here k runs from 2 to 5."""
    design_of([[0]], [1], K=["-2 - 3*p"]).save("d")
    run = cli("export", "d", "--to", "c", "--sample-time", period, "--json")
    assert run.rows[0]["spectral_radius"] == pytest.approx(max(abs(1 - k * period) for k in (2, 5)))
    assert (run.status, run.rows[0]["sample_time_ok"], "too slow" not in run.err) == (0, fine, fine)


def test_python_control_systems_have_our_sign():
    design = shipped("van-der-pol")
    loop, K = design.closed_loop([-3]), design.gain([[-3]])[0]
    plant = control.ss([[0, 1], [-1, -3]], [[0], [1]], np.eye(2), 0)
    assert (
        pytest.approx(control.feedback(plant, K, sign=1).A) == loop.A
        and pytest.approx(paper_loop(design, [-3])[0]) == loop.A
    )
    oscillator = control.nlsys(
        lambda t, x, u, _: [x[1], -x[0] + (1 - x[0] ** 2) * x[1] + u[0]],
        lambda t, x, u, _: [*x, 1 - x[0] ** 2],
        states=2,
        inputs=["u"],
        outputs=["x1", "x2", "rho"],
    )
    whole = control.interconnect([oscillator, design.iosystem()], inplist=[], outlist=["x1"])
    assert (
        abs(control.input_output_response(whole, np.linspace(0, 10, 50), initial_state=[2, 0]).outputs[..., -1]) < 1e-3
    )


def test_python_control_finds_the_norm_under_our_bound():
    design = shipped("mass-spring")
    norm = control.norm(design.closed_loop([1, 1, 1], performance=True), "inf", method="scipy")
    assert 0.95 * design.l2_gain < norm < design.l2_gain


def test_the_report_is_self_contained_and_escaped(cli, tmp_path):
    design = design_of(*PLANT, BOX, **HOSTILE | {"name": "<img src=x onerror=alert(1)>"}, simulate={"limits": 5})
    design.save("d")
    assert cli("report", "d").status == 0
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        texts.append,
    )
    parser.feed((tmp_path / "d/report.html").read_text("utf-8"))
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [attributes["src"][:14] for tag, attributes in tags if tag == "img"] == ["data:image/png"] * 4
    text = "".join(texts)
    for wanted in (
        design.spec.name,
        HOSTILE["states"][1],
        "Verdict: proved",
        "probability 0.999",
        f"{design.expected_cost:.6g}",
    ):
        assert wanted in text


def test_a_redesign_warns_of_the_old_export(cli):
    cli("synth", PAPER, "-o", "d")
    cli("export", "d", "--to", "c")
    assert cli("synth", PAPER, "-o", "d").err == ""
    assert "van_der_pol_controller.c" in cli("synth", PAPER, "-o", "d", "--set", "design.alpha=2").err


def test_a_grid_for_code_is_not_ignored_in_silence(cli):
    design_of_kind("gain").save("d")
    for target in ("python", "mat"):
        run = cli("export", "d", "--to", target, "--grid", 3)
        assert run.status == 0 and ("--grid has no effect" in run.err) == (target != "mat")
