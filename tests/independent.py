"""Second methods that share no code with kposense: dense linear algebra, and QuTiP."""

import numpy as np
import qutip as qt
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal


def dense_log_likelihood(dy, dt, sensor, omega, start="vacuum"):
    """One multivariate normal, from the input-output relation in symmetric order."""
    e, k = sensor.epsilon, sensor.kappa
    u = np.array([np.cos(sensor.phi), np.sin(sensor.phi)])
    drift, noise = np.zeros((3, 3)), np.eye(3)
    drift[:2, :2] = [[-k / 2, omega - e], [-omega - e, -k / 2]]
    drift[2, :2] = np.sqrt(2 * k * sensor.eta) * u
    noise[:2, :2] *= k * (sensor.thermal + 0.5)
    noise[2, :2] = noise[:2, 2] = -drift[2, :2] / 2
    loan = expm(np.block([[-drift, noise], [np.zeros((3, 3)), drift.T]]) * dt)
    step = loan[3:, 3:].T
    added = step @ loan[:3, 3:]

    joint = np.zeros((2 + len(dy),) * 2)  # of x, p and every sample
    steady = solve_continuous_lyapunov(drift[:2, :2], -noise[:2, :2])
    joint[:2, :2] = steady if start == "steady" else np.eye(2) / 2
    for sample in range(len(dy)):
        rows, move = [0, 1, 2 + sample], np.eye(len(joint))
        move[np.ix_(rows, rows)] = step * [1, 1, 0]
        joint = move @ joint @ move.T
        joint[np.ix_(rows, rows)] += added
    seen = ~np.isnan(dy)
    return multivariate_normal(cov=joint[2:, 2:][np.ix_(seen, seen)]).logpdf(dy[seen])


def fock_system(sensor, omega, levels):
    """a, the Hamiltonian, the detected loss, and the other collapse operators."""
    a, k = qt.destroy(levels), sensor.kappa
    pairs = a * a
    h = omega * a.dag() * a + sensor.epsilon / 2 * (pairs + pairs.dag())
    seen = np.sqrt(sensor.eta * k) * np.exp(-1j * sensor.phi) * a
    rates = k * (1 + sensor.thermal - sensor.eta), k * sensor.thermal
    unseen = [np.sqrt(rate) * op for rate, op in zip(rates, (a, a.dag()), strict=True) if rate]
    return a, h + sensor.chi * pairs.dag() * pairs, seen, unseen


def fock_spectrum(sensor, omega, frequencies, levels):
    """The steady photocurrent's spectrum over the vacuum's, by the quantum regression theorem."""
    _, h, c, unseen = fock_system(sensor, omega, levels)
    rho = qt.steadystate(h, [c, *unseen])
    generator = qt.liouvillian(h, [c, *unseen]).full()
    kicked = (c * rho + rho * c.dag()).full().ravel("F")
    probe, one = (c + c.dag()).full().ravel(), np.eye(len(generator))
    solved = [np.linalg.solve((1e-9 + 1j * nu) * one - generator, kicked) for nu in frequencies]
    return 1 + 2 * (np.array(solved) @ probe).real


def qutip_records(sensor, omega, duration, dt, n, levels, *, seed, substeps=4):
    """dy from QuTiP's stochastic solver, for a device at η = 1."""
    _, h, c, _ = fock_system(sensor, omega, levels)
    options = {"store_measurement": "middle", "dt": dt / substeps, "progress_bar": False}
    times = dt * np.arange(round(duration / dt) + 1)
    result = qt.ssesolve(h, qt.basis(levels), times, [c], ntraj=n, seeds=seed, options=options)
    return np.real(result.measurement)[:, 0] * dt
