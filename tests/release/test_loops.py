"""The loops of each earlier format keep what they knew, and the saved devices still open."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kposense as kp

HERE = Path(__file__).parent
LOOPS = sorted(HERE.glob("*/loops/*.npz"))


@pytest.mark.parametrize("path", LOOPS, ids=lambda path: path.stem)
def test_a_saved_loop_keeps_its_proposal_and_its_filters(path, tmp_path):
    """Under the settings that its release went on with, it comes to the same posterior."""
    loop = kp.FeedbackLoop.load(path)
    with np.load(path.parents[1] / "expected" / path.name) as then:
        stretches, states = then["dy"], then["states"]
    assert [loop.time, loop.sensor.epsilon, loop.sensor.phi] == pytest.approx(states[0, :3])
    loop.save(tmp_path / "again.npz")
    twin = kp.FeedbackLoop.load(tmp_path / "again.npz")
    for dy, (_, epsilon, phi, *_) in zip(stretches, states, strict=False):
        for each in (loop, twin):
            each.update(dy, sensor=replace(loop.sensor, epsilon=epsilon, phi=phi))
    assert twin.sensor == loop.sensor
    found, (mean, std) = loop.posterior, states[-1, 3:5]
    if path.stem == "lock_in":  # in volts, the default errors now widen it
        assert found.mean == pytest.approx(mean, abs=0.02 * std)
        assert std < found.std < 2 * std
    else:
        assert (found.mean, found.std) == pytest.approx((mean, std), rel=1e-6)


def test_a_device_of_format_3_opens_and_starts_a_loop():
    device = kp.read_device(HERE / "499ec23" / "device.yaml")
    assert (device.sensor.epsilon, device.sensor.thermal) == (0.9211695175, 1e6)
    loop = kp.FeedbackLoop(device, (0.7, 2.3), 0.1, 2e7, lock_in=(4, 1 / 3))
    assert 0.5 < loop.sensor.epsilon < kp.critical_drive(0.7)
