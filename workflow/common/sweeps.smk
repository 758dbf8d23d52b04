"""The points of a sweep, and which job computes which."""

from kposense.study import sweep_grid


own_code = cache(digests)  # as it is when the run begins


def functions(point):
    return (point.filter, point.update) if point.estimator == "ekf" else ()


@cache
def named_points(study):
    digest = code("sweep_batch")
    points = sweep_grid.points(CONFIG.sweeps[study])
    return [(sweep_grid.point_name(p, digest, *own_code(*functions(p))), p) for p in points]


@cache
def batches(study):
    return sweep_grid.batches(dict(named_points(study)))


def batch_settings(w):
    points = batches(w.study)[w.batch].items()
    return {"points": {name: sweep_grid.point_settings(point) for name, point in points}}


def batch_extra(w):
    own = {f: own_code(f) for point in batches(w.study)[w.batch].values() for f in functions(point)}
    return {"store": str(RESULTS_ON_DISK / "points"), "own": {f: d for f, d in own.items() if d}}


def batch_work(w):
    points = batches(w.study)[w.batch].values()
    return sum(sizes.samples(point) * sizes.effort(point) for point in points)


def sweep_settings(w):
    sweep = CONFIG.sweeps[w.study]
    fixed = sweep_grid.point_settings(sweep) | sweep.pick("lost_beyond", "grid")
    kept = {key: value for key, value in fixed.items() if key not in sweep.grid}
    return kept | {"study": w.study, "axes": list(sweep.grid)}


def swept_values(w):
    keys = CONFIG.sweeps[w.study].grid
    points = named_points(w.study)
    return {"points": [[name, {key: getattr(point, key) for key in keys}] for name, point in points]}


def has_map(study):
    return sweep_grid.has_map(CONFIG.sweeps[study].grid)
