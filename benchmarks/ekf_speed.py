"""The EKF against tuned JAX and batched NumPy, and simulation against filtering, on one core."""

import os
import runpy
import sys
from pathlib import Path
from unittest import mock

from harness import best_time, one_core, show

one_core()
os.environ["XLA_FLAGS"] = (
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
)
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import jax
import numpy as np
from plain_ekf import plain_ekf

import kposense as kp
from kposense.estimation import ekf_step

SENSOR, PRIOR, DT = kp.Sensor(1.0, 0.1072, 1.0), (0.7, 2.3), 0.02


def jax_ekf(together):
    """Our own unrolled equations in float64, scanned over time, mapped over a few records."""
    jax.config.update("jax_enable_x64", True)
    with mock.patch("kposense._jit.inlined", lambda function: function):
        plain = runpy.run_path(ekf_step.__file__)
    model = plain["Model"](1.0, 1.0, np.cos(SENSOR.phi), np.sin(SENSOR.phi), 0.5**0.5, DT)
    lower = [(i, j) for i in range(6) for j in range(i + 1)]
    start = 0.0, 0.0, 1.0, 1.0, 0.0, 1.5, *(np.diag([1e-3] * 5 + [1.0])[at] for at in lower)

    def step(state, dy):
        entry = dict(zip(lower, state[6:], strict=True))
        sigma = [[entry[max(i, j), min(i, j)] for j in range(6)] for i in range(6)]
        x, sigma = plain["condition"](*plain["predict"](state[:6], sigma, model), dy, model)
        healthy = sum(value * value for value in x) <= 1e10
        pairs = zip([*x, *(sigma[i][j] for i, j in lower)], start, strict=True)
        return tuple(jax.numpy.where(healthy, *pair) for pair in pairs), None

    block = jax.vmap(lambda dy: jax.lax.scan(step, start, dy)[0][5])
    return jax.jit(
        lambda dy: jax.lax.map(block, dy.reshape(-1, together, dy.shape[1])).ravel(),
        compiler_options={"xla_disable_hlo_passes": "fusion"},
    )


def rate(work, dy):
    return dy.size / best_time(work) / 1e6


def simulate():
    return kp.simulate(SENSOR, 1.0, 100, DT, n=2000, seed=1)


records = simulate()
answer = kp.run_ekf(records, SENSOR, PRIOR).omega[:, -1]
ours = rate(lambda: kp.run_ekf(records, SENSOR, PRIOR), records.dy)
show("our EKF, million samples a second", ours)
show("simulation, over our EKF", rate(simulate, records.dy) / ours, least=1)

speeds = []
for together in (4, 8):
    compiled = jax_ekf(together)
    few = jax.numpy.asarray(records.dy[:512].astype(float))
    assert np.median(np.abs(compiled(few) - answer[:512])) < 1e-9
    speeds.append(rate(lambda run=compiled, dy=few: run(dy).block_until_ready(), few))
    show(f"JAX in blocks of {together}, million samples a second", speeds[-1])
show("our EKF, over the faster JAX", ours / max(speeds), least=4)

short = records.dy[:1000, :500].astype(float)
numpy = rate(lambda: plain_ekf(short, DT, SENSOR, 1.5), short)
show("batched NumPy, million samples a second", numpy)
show("our EKF, over batched NumPy", ours / numpy, least=40)
