import numpy as np
import plain_ekf
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kposense as kp

SENSORS = st.builds(kp.Sensor, st.floats(0, 2), st.floats(0, 3.2), st.floats(0.05, 1))
STATES = np.random.default_rng(1).normal(size=(7, 6))


@given(SENSORS)
def test_it_equals_the_transcribed_equations(sensor):
    model = kp.state_model(sensor)
    assert model.drift(STATES) == pytest.approx(plain_ekf.drift(STATES, sensor), abs=1e-12)
    assert model.noise(STATES) == pytest.approx(plain_ekf.noise(STATES, sensor)[..., 0])
    assert model.jacobian(STATES) == pytest.approx(plain_ekf.jacobian(STATES, sensor), abs=1e-12)
    direction = np.array([np.cos(sensor.phi), np.sin(sensor.phi), 0, 0, 0, 0])
    assert model.observation == pytest.approx(np.sqrt(2 * sensor.eta) * direction)


@given(st.floats(1e-3, 1e7))
def test_in_any_unit_the_jacobian_is_the_slope_of_the_drift(kappa):
    model = kp.state_model(kp.Sensor(0.8 * kappa, 0.4, 0.6, kappa))
    reduced, units = kp.state_model(kp.Sensor(0.8, 0.4, 0.6)), np.array([1] * 5 + [kappa])
    x, steps = STATES * units, np.diag(1e-4 * units)
    slopes = [(model.drift(x + step) - model.drift(x - step)) / 2e-4 / kappa for step in steps]
    assert model.jacobian(x) * units / kappa == pytest.approx(np.stack(slopes, -1), abs=1e-8)
    assert model.drift(x) / kappa == pytest.approx(reduced.drift(STATES), abs=1e-12)
    assert model.noise(x) == pytest.approx(kappa**0.5 * reduced.noise(STATES))
    assert model.observation == pytest.approx(kappa**0.5 * reduced.observation)


@pytest.mark.parametrize("shape", [(6,), (2, 3, 6), (0, 6)])
def test_states_come_in_any_shape(shape):
    model, x = kp.state_model(kp.Sensor(1, 0.1, 1)), np.ones(shape)
    assert model.drift(x).shape == model.noise(x).shape == shape
    assert model.jacobian(x).shape == (*shape, 6)


def test_what_the_model_lacks_is_named():
    with pytest.raises(kp.InputError, match=r"last axis.*\(6, 5\)"):
        kp.state_model(kp.Sensor(1, 0.1, 1)).drift(np.ones((6, 5)))
    with pytest.raises(kp.InputError, match="needs homodyne"):
        kp.state_model(kp.Sensor(1, 0.1, 0.2, detection="heterodyne"))
    with pytest.warns(UserWarning, match="only at chi = 0"):
        kp.state_model(kp.Sensor(1, 0.1, 1, chi=0.01))
