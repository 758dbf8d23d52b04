"""A program that was written for the release, and the loops that the release saved."""

import json
import runpy

import numpy as np
import pytest

import kposense as kp


def test_the_program_finds_what_it_found(release, expected, capsys):
    runpy.run_path("program.py")
    now, then = json.loads(capsys.readouterr().out), expected("program")
    assert now["values"].keys() == then["values"].keys()
    for label, value in then["values"].items():
        some = [
            pytest.approx(x, rel=1e-4, nan_ok=True) if isinstance(x, float) else x
            for x in value["some"]
        ]
        assert now["values"][label] == {"shape": value["shape"], "some": some}, label
    assert now["estimates"].keys() == then["estimates"].keys()
    for label, (omega, std) in then["estimates"].items():
        # The default errors of the stated values move the answer, and widen its error bar.
        found, wider = now["estimates"][label]
        assert found == pytest.approx(omega, abs=2 * max(std, wider)), label
        assert wider > 2 / 3 * std, label


@pytest.mark.parametrize("name", ["plain", "kerr_tracking"])
def test_a_saved_loop_goes_on_as_it_did(release, name):
    loop = kp.FeedbackLoop.load(f"loops/{name}.npz")

    def state():
        found = loop.posterior
        return [loop.time, loop.sensor.epsilon, loop.sensor.phi, found.mean, found.std]

    states = [state()]
    with np.load(f"expected/{name}.npz") as then:
        for dy in then["dy"]:
            loop.update(dy)
            states.append(state())
        np.testing.assert_allclose(states, then["states"], rtol=1e-6)
