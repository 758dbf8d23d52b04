"""Where the paper's filter starts, and when it starts again."""

from kposense._kernels.jit import inlined
from kposense._kernels.lanes import Mask, spread, where
from kposense.paper.ekf_step import Matrix, Vector, symmetric


@inlined
def initial(guess: float, state_variance: float, v: float) -> tuple[Vector, Matrix]:
    """The vacuum, with a guess of ω."""
    o, one, s = spread(0.0), spread(1.0), spread(state_variance)
    return (o, o, one, one, o, spread(guess)), (
        (s, o, o, o, o, o),
        (o, s, o, o, o, o),
        (o, o, s, o, o, o),
        (o, o, o, s, o, o),
        (o, o, o, o, s, o),
        (o, o, o, o, o, spread(v)),
    )


@inlined
def is_healthy(x: Vector, f_max: float) -> Mask:
    """‖x‖ ≤ F_max, which is false for NaN too."""
    square = x[0] * x[0] + x[1] * x[1] + x[2] * x[2] + x[3] * x[3] + x[4] * x[4] + x[5] * x[5]
    return square <= f_max * f_max


@inlined
def restart(
    healthy: Mask, x: Vector, sigma: Matrix, start: tuple[float, float, float]
) -> tuple[Vector, Matrix]:
    """Put the records that are not `healthy` back to the start."""
    x0, sigma0 = initial(*start)
    rows = (
        _choose(healthy, sigma[0], sigma0[0]),
        _choose(healthy, sigma[1], sigma0[1]),
        _choose(healthy, sigma[2], sigma0[2]),
        _choose(healthy, sigma[3], sigma0[3]),
        _choose(healthy, sigma[4], sigma0[4]),
        _choose(healthy, sigma[5], sigma0[5]),
    )
    return _choose(healthy, x, x0), symmetric(rows)


@inlined
def _choose(mask: Mask, u: Vector, v: Vector) -> Vector:
    return (
        where(mask, u[0], v[0]),
        where(mask, u[1], v[1]),
        where(mask, u[2], v[2]),
        where(mask, u[3], v[3]),
        where(mask, u[4], v[4]),
        where(mask, u[5], v[5]),
    )
