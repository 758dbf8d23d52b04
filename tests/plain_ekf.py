"""The paper's EKF, transcribed with dense matrices and batched over records. κ = 1."""

import numpy as np


def excess(x, sensor):
    c, s = np.cos(sensor.phi), np.sin(sensor.phi)
    _, _, sx, sp, sxp, _ = x.T
    return c * (sx - 1) + s * sxp, s * (sp - 1) + c * sxp


def drift(x, sensor):
    X, P, sx, sp, sxp, w = x.T
    (s1, s2), e, eta = excess(x, sensor), sensor.epsilon, sensor.eta
    rows = [
        -X / 2 + (w - e) * P,
        -(w + e) * X - P / 2,
        1 - sx + 2 * (w - e) * sxp - eta * s1**2,
        1 - sp - 2 * (w + e) * sxp - eta * s2**2,
        -sxp + (w - e) * sp - (w + e) * sx - eta * s1 * s2,
        0 * w,
    ]
    return np.stack(rows, axis=-1)


def jacobian(x, sensor):
    X, P, sx, sp, sxp, w = x.T
    (s1, s2), e = excess(x, sensor), sensor.epsilon
    c, s = sensor.eta * np.cos(sensor.phi), sensor.eta * np.sin(sensor.phi)
    rows = [
        [-0.5, w - e, 0, 0, 0, P],
        [-(w + e), -0.5, 0, 0, 0, -X],
        [0, 0, -1 - 2 * c * s1, 0, 2 * (w - e) - 2 * s * s1, 2 * sxp],
        [0, 0, 0, -1 - 2 * s * s2, -2 * (w + e) - 2 * c * s2, -2 * sxp],
        [0, 0, -(w + e) - c * s2, w - e - s * s1, -1 - c * s1 - s * s2, sp - sx],
    ]
    matrix = np.zeros((len(x), 6, 6))
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            matrix[:, i, j] = entry
    return matrix


def noise(x, sensor):
    g = np.zeros((len(x), 6, 1))
    g[:, 0, 0], g[:, 1, 0] = excess(x, sensor)
    return np.sqrt(sensor.eta / 2) * g


def plain_ekf(dy, dt, sensor, guess, v=1.0, f_max=1e5):
    """Each record's final ω and its variance, and the steps after which it restarted."""
    x0, sigma0 = np.array([0, 0, 1, 1, 0, guess]), np.diag([1e-3] * 5 + [v])
    x, sigma = np.tile(x0, (len(dy), 1)), np.tile(sigma0, (len(dy), 1, 1))
    h = np.sqrt(2 * sensor.eta) * np.array([[np.cos(sensor.phi), np.sin(sensor.phi), 0, 0, 0, 0]])
    restarts = [[] for _ in dy]
    for step, samples in enumerate(dy.T, 1):
        m = np.eye(6) + (jacobian(x, sensor) - noise(x, sensor) @ h) * dt
        x, sigma = x + drift(x, sensor) * dt, m @ sigma @ m.mT
        k = sigma @ h.T
        innovation = samples[:, None] - x @ h.T * dt
        x = x + (k + noise(x, sensor))[..., 0] * innovation
        shrink = np.eye(6) - k @ h * dt
        sigma = shrink @ sigma @ shrink.mT + k @ k.mT * dt
        for j in np.flatnonzero(~(np.linalg.norm(x, axis=1) <= f_max)):
            x[j], sigma[j] = x0, sigma0
            restarts[j].append(step)
    return x[:, 5], sigma[:, 5, 5], restarts
