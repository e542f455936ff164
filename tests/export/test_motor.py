"""The shipped motor, from `pclpv init` to compiled C, in a loop with equations that are written out here."""

import ctypes
import subprocess

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

PERIOD = 0.1


def test_the_compiled_controller_holds_the_motor_at_speed_under_load(cli, tmp_path):
    assert cli("init", "motor").status == 0
    assert cli("synth", "motor.yaml", "--json").rows[0]["set_points"] == "all"
    assert cli("export", "out/motor", "--to", "c", "--sample-time", PERIOD, "--require-proof").status == 0
    subprocess.run(["cc", "-shared", "-fPIC", "out/motor/motor_controller.c", "-o", "motor.so", "-lm"], check=True)
    library, memory = ctypes.CDLL(str(tmp_path / "motor.so")), np.zeros(100)
    grid = np.loadtxt("motor-currents.csv", delimiter=",", skiprows=2).reshape(3, -1, 4)
    maps = [RectBivariateSpline(grid[:, 0, 0], grid[0, :, 1], grid[:, :, k], kx=1, ky=1) for k in (2, 3)]

    x, u = np.array([60.0, 0.0, 0.0]), np.zeros(2)
    library.motor_controller_init(memory.ctypes)
    for t in np.arange(0, 900, PERIOD):
        reference, load = np.array([-280.0, -2.0]) * min(t / 400, 1), -5 * (t > 500)
        assert library.motor_controller_step(memory.ctypes, x.ctypes, x.ctypes, reference.ctypes, u.ctypes) == 0
        (flux_d, flux_q, speed), (i_d, i_q) = x, (current.ev(x[0], x[1]) for current in maps)
        voltages = u - 0.5 * np.array([i_d, i_q]) + 0.004 * speed * np.array([flux_q, -flux_d])
        torque = 0.006 * (flux_d * i_q - flux_q * i_d)
        x += PERIOD * np.array([*voltages, (torque - load - 0.001 * speed) / 5])
    assert (speed, i_d, torque) == pytest.approx((-280, -2, -5.28), abs=0.01)
    assert flux_q < -35  # well into saturation
