"""Output feedback, weights and given controllers on a clock, against discrete Riccati equations and plain loops."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import pclpv
from pclpv.model.hold import scheduled_matrix
from pclpv.synthesis.result import controller_of
from tests.support import uniform

dare = scipy.linalg.solve_discrete_are
SPRING = {
    "parameters": {"k": uniform(1, 9)},
    "A": [[0, 1], ["-k", -0.2]],
    "B": [0, 1],
    "Bw": [[0, 0], [1, 0]],
    "C": [[1, 0], [0, 0]],
    "D": [0, 0.2],
    "Cy": [[1, 0]],
    "Dyw": [[0, 0.05]],
}


def spring_at(k):
    plant = {name: np.array(SPRING[name], dtype=float) for name in ("Bw", "C", "Cy", "Dyw")}
    return plant | {"A": np.array([[0, 1], [-k, -0.2]]), "B": np.array([[0.0], [1]]), "D": np.array([[0], [0.2]])}


def random_plant(seed):
    rng, shapes = np.random.default_rng(seed), {"A": (3, 3), "B": (3, 2), "Bw": (3, 4), "C": (4, 3), "D": (4, 2)}
    return {name: rng.normal(size=shape) for name, shape in (shapes | {"Cy": (2, 3), "Dyw": (2, 4)}).items()}


def held(plant, period, delay=0):
    """The plant from sample to sample, with its past commands as states."""
    (n, m), top = plant["B"].shape, np.hstack([plant["A"], plant["B"], plant["Bw"]])
    step = scipy.linalg.expm(period * np.pad(top, ((0, top.shape[1] - n), (0, 0))))[:n]
    A, B, Bw = np.split(step, [n, n + m], axis=1)
    C, D, Cy = plant["C"], plant["D"], plant["Cy"]
    for _ in range(delay):
        A, B = np.pad(np.hstack([A, B]), ((0, m), (0, 0))), np.eye(len(A) + m, m, -len(A))
        Bw, C, D, Cy = np.pad(Bw, ((0, m), (0, 0))), np.hstack([C, D]), 0 * D, np.pad(Cy, ((0, 0), (0, m)))
    return plant | {"A": A, "B": B, "Bw": Bw, "C": C, "D": D, "Cy": Cy}


def closed(plant, design, point=()):
    controller = controller_of(design)
    step, (Ak, Bk, Ck, Dk) = controller.time.step, (M[0] for M in controller.core(np.array([point], dtype=float)))
    A, B, Bw, C, D, Cy, Dyw = (plant[name] for name in ("A", "B", "Bw", "C", "D", "Cy", "Dyw"))
    loop = np.block([[A + B @ Dk @ Cy, B @ Ck], [step * Bk @ Cy, np.eye(len(Ak)) + step * Ak]])
    return loop, np.vstack([Bw + B @ Dk @ Dyw, step * Bk @ Dyw]), np.hstack([C + D @ Dk @ Cy, D @ Ck]), D @ Dk @ Dyw


def response(A, B, C, D):
    assert np.abs(np.linalg.eigvals(A)).max() < 1
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 1500))
    return z, C @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None] + 0j) + D


def peak(gains):
    return np.linalg.norm(gains, 2, axis=(1, 2)).max()


def least_variance(A, B, Bw, C, D, Cy, Dyw):
    """Of z under noise of covariance I, with the newest sample in use."""
    P, S = dare(A, B, C.T @ C, D.T @ D, s=C.T @ D), dare(A.T, Cy.T, Bw @ Bw.T, Dyw @ Dyw.T, s=Bw @ Dyw.T)
    curvature = D.T @ D + B.T @ P @ B
    K, Kw = -np.linalg.solve(curvature, B.T @ P @ A + D.T @ C), -np.linalg.solve(curvature, B.T @ P @ Bw)
    shared = K @ S @ Cy.T + Kw @ Dyw.T
    regained = shared @ np.linalg.solve(Cy @ S @ Cy.T + Dyw @ Dyw.T, shared.T)
    return np.trace(Bw.T @ P @ Bw) + np.trace(curvature @ (K @ S @ K.T - regained))


@pytest.mark.parametrize(("seed", "clock", "delay"), [(0, "dt", 0), (1, "sample_time", 0), (2, "sample_time", 2)])
def test_the_h2_optimum_is_that_of_two_discrete_riccati_equations(seed, clock, delay):
    plant, period = random_plant(seed), 0.2
    discrete = held(plant, period, delay)
    if clock == "dt":
        design, unit = pclpv.synthesize(discrete | {"dt": period, "design": {"objective": "h2"}}), 1.0
    else:
        options = {"objective": "h2", "sample_time": period, "delay": delay}
        design, unit = pclpv.synthesize(plant | {"design": options}), period
    A, B, C, D = closed(discrete, design)
    reached = np.trace(C @ scipy.linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T)
    assert design.objective == pytest.approx((least_variance(**discrete) / unit) ** 0.5, rel=2e-4)
    assert design.verdict == "proved" and (reached / unit) ** 0.5 <= design.h2_norm <= 1.02 * design.objective
    assert not any("singular" in note for note in design.notes)


@pytest.mark.parametrize("clock", ["dt", "sample_time"])
def test_the_lqg_cost_is_that_of_two_discrete_riccati_equations(clock):
    """X0 and V are covariances of a sample with dt, and intensities with sample_time."""
    plant, period, V = random_plant(3), 0.2, np.diag([0.1, 2])
    discrete = held(plant, period)
    if clock == "dt":
        spec, unit = {name: discrete[name] for name in ("A", "B", "Cy")} | {"dt": period, "design": {"V": V}}, 1.0
    else:
        spec, unit = plant | {"design": {"V": V, "sample_time": period}}, period
    noises = scipy.linalg.block_diag(unit**0.5 * np.eye(3), (V / unit) ** 0.5)
    best = least_variance(**discrete | {"Bw": noises[:3], "Dyw": noises[3:], "C": np.eye(5, 3), "D": np.eye(5, 2, -3)})
    design = pclpv.synthesize(spec)
    assert design.verdict == "proved"
    assert [design.objective, design.expected_cost, design.riccati_floor] == pytest.approx([best] * 3, rel=1e-4)


def test_a_scheduled_design_is_near_its_optimum_and_bounds_the_held_loops(tmp_path):
    pclpv.synthesize(SPRING | {"design": {"objective": "l2", "order": 2, "sample_time": 0.1}}).save(tmp_path)
    design = pclpv.load(tmp_path, verify=True)
    assert design.verdict == "proved" and 0.365344 < design.l2_gain < 1.02 * 0.365344
    for k in (1, 4.2, 9):
        assert peak(response(*closed(held(spring_at(k), 0.1), design, [k]))[1]) <= design.l2_gain


def test_a_varying_certificate_holds_from_any_point_to_any_other():
    options = {"objective": "feasibility", "method": "rate-bounded", "order": 1, "sample_time": 0.2, "alpha": 0.5}
    design, points = pclpv.synthesize(SPRING | {"design": options}), np.linspace(1, 9, 7)
    P = controller_of(design).inverse_Y(points[:, None])
    assert design.verdict == "proved" and not np.allclose(P[0], P[-1])
    for k, now in zip(points, P, strict=True):
        A = closed(held(spring_at(k), 0.2), design, [k])[0]
        assert max(scipy.linalg.eigvalsh(A.T @ after @ A, now)[-1] for after in P) < np.exp(-0.5 * 0.2)


@pytest.mark.parametrize("period", [1e-5, 0.1, 3.0])
def test_the_controller_computes_the_held_plant_to_rounding(period):
    spec = SPRING | {"A": [[0, 1e3], ["-k/1e3", "-20/k"]], "weights": {"w1": "1/(s + 1)"}}
    plant = pclpv.load_spec(spec | {"design": {"sample_time": period, "delay": 1}}).system.plant
    points = np.array([[1.0], [3.3], [9.0]])
    for name in ("A", "B", "Bw", "C"):
        graph = scheduled_matrix(plant, getattr(plant.coefficients, name))
        assert graph(points) == pytest.approx(getattr(plant.at(points), name), rel=1e-10)


@pytest.mark.parametrize("clock", ["dt", "sample_time"])
def test_a_weight_on_a_clock_is_the_one_that_the_bound_is_about(clock):
    discrete = held(spring_at(4), 0.1)
    if clock == "dt":
        numerator, denominator = [1, -0.5], [1, -0.98]
        spec = discrete | {"dt": 0.1, "weights": {"z1": "(z - 0.5)/(z - 0.98)"}, "design": {"objective": "l2"}}
    else:
        numerator, denominator, _ = scipy.signal.cont2discrete(([1, 5], [1, 0.2]), 0.1, "foh")
        weights = {"z1": "(s + 5)/(s + 0.2)"}
        spec = spring_at(4) | {"weights": weights, "design": {"objective": "l2", "sample_time": 0.1}}
    design = pclpv.synthesize(spec)
    z, gains = response(*closed(discrete, design))
    gains[:, 0] *= (np.polyval(np.ravel(numerator), z) / np.polyval(denominator, z))[:, None]
    assert design.verdict == "proved" and design.objective * 0.999 < peak(gains) <= design.l2_gain


@pytest.mark.parametrize(("integral_gain", "verdict"), [(0.1, "proved"), (1.5, "violated")])
def test_a_given_controller_is_discrete_with_dt(integral_gain, verdict):
    plant = {"dt": 0.01, "A": 0.8, "B": 1, "Bw": 1, "C": 1, "Cy": 1, "design": {"objective": "l2"}}
    design = pclpv.synthesize(plant | {"Ak": 1, "Bk": 1, "Ck": -integral_gain, "Dk": -0.3})
    loop = np.array([[0.5, -integral_gain], [1, 1]])
    assert design.verdict == verdict and design.worst_radius == pytest.approx(np.abs(np.linalg.eigvals(loop)).max())
    if verdict == "proved":
        assert design.objective == pytest.approx(peak(response(loop, np.eye(2, 1), np.eye(1, 2), 0)[1]), rel=1e-3)


def test_a_pole_on_the_circle_is_not_proved_by_its_rounding():
    spec = {"dt": 1, "A": 0.5, "B": 1, "Cy": 1, "Bk": 1, "Ak": 1 - 1e-16}
    assert pclpv.synthesize(spec).verdict is None


@pytest.mark.parametrize("objective", ["h2", "feasibility"])
def test_a_dead_sensor_and_one_that_varies_get_no_direct_term(objective):
    sensors = {"Cy": [[1, 0], [0, 0], [0, "k"]], "Dyw": [[0, 0.05], [0, 0], [0.1, 0]]}
    design = pclpv.synthesize(SPRING | sensors | {"design": {"objective": objective, "order": 1, "sample_time": 0.1}})
    (Dk,) = controller_of(design).core.D(np.array([[2.0]]))[0]
    assert design.verdict == "proved" and Dk[0] and not Dk[2] and abs(Dk[1]) < 1e-6 * abs(Dk[0])


def test_a_run_with_weights_is_that_of_the_loop_which_was_designed():
    weights = {"z1": "(z - 0.5)/(z - 0.9)", "w1": "(z + 0.3)/(z - 0.8)"}
    run_options = {"x0": [0, 0], "disturbance": ["sin(3*t)", "cos(t)"], "duration": 4}
    spec = held(spring_at(4), 0.1) | {"dt": 0.1, "weights": weights, "simulate": run_options}
    design = pclpv.synthesize(spec | {"design": {"objective": "l2"}})
    (run,), t = pclpv.simulate(design).runs, 0.1 * np.arange(40)
    source = np.column_stack([np.sin(3 * t), np.cos(t)])
    w = np.column_stack([scipy.signal.lfilter([1, 0.3], [1, -0.8], source[:, 0]), source[:, 1]])
    z = scipy.signal.dlsim((*closed(spec, design), 0.1), w)[1]
    assert run.z[:40] == pytest.approx(z, abs=1e-9)
    z[:, 0] = scipy.signal.lfilter([1, -0.5], [1, -0.9], z[:, 0])
    assert run.summary.simulated_l2_gain == pytest.approx(np.linalg.norm(z) / np.linalg.norm(source))


def test_a_period_that_hides_a_mode_from_the_sensor_is_blamed():
    plant = {"A": "[0 pi; -pi 0]", "B": "eye(2)", "Cy": [[1, 0]]}
    summary = pclpv.synthesize(plant | {"design": {"sample_time": 1}}).summary()
    assert summary["status"] == "infeasible" and "sampling hides from every sensor" in summary["reason"]
