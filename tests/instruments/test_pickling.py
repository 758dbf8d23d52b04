"""Traces go to other processes, survive a change of folder, and notice a change of their file."""

import multiprocessing
import os
import pickle
from operator import itemgetter

import numpy as np
import pytest
from file_writers import WRITERS, keysight, labber, lecroy, tektronix
from numpy.testing import assert_array_equal
from scipy.io import wavfile

import kposense as kp

KEPT = np.arange(400) != 9


def table(write):
    times = 2e-9 * np.arange(400)[KEPT]
    return lambda path, v: write(path, {"t": times, "a (mV)": v[0, KEPT], "b": v[1, KEPT]})


LAZY = {kind: table(write) for kind, write in WRITERS.items() if kind != "mat"} | {
    "lecroy": lambda path, v: path.write_bytes(lecroy((20 * v).astype("i2"))),
    "keysight": lambda path, v: path.write_bytes(keysight([("1", 0, v[0])])),
    "tektronix": lambda path, v: path.write_bytes(tektronix((20 * v).astype("i2"))),
    "wav": lambda path, v: wavfile.write(path, 1000, (20 * v[0]).astype("i2")),
    "labber": lambda path, v: labber(path, v.view(complex)),
}
HELD = {"mat": table(WRITERS["mat"]), "text": lambda path, v: np.savetxt(path, v[0])}


def read(kind, path):
    return kp.read_traces(path, iq=(1, 2) if kind in WRITERS else None)


@pytest.mark.parametrize("kind", LAZY | HELD)
def test_traces_are_pickled_and_survive_a_change_of_folder(kind, path, signal, monkeypatch):
    (LAZY | HELD)[kind](path, signal)
    monkeypatch.chdir(path.parent)
    traces = read(kind, path.name)
    expected = np.array(traces.records)
    monkeypatch.chdir(path.parent.parent)
    copy = pickle.loads(pickle.dumps(traces))
    assert_array_equal(copy.records, expected)
    assert_array_equal(traces.records, expected)
    assert (copy.dt, copy.names, copy.warnings) == (traces.dt, traces.names, traces.warnings)


@pytest.mark.parametrize("kind", LAZY)
def test_a_changed_file_is_noticed_even_if_the_clock_has_not_ticked(kind, path, signal):
    LAZY[kind](path, signal)
    traces, status = read(kind, path), path.stat()
    before = traces.records[0][:]
    LAZY[kind](path, -signal)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(kp.InputError, match=r"trace\.bin: it has changed since it was opened"):
        traces.records[0][:]
    assert not np.allclose(read(kind, path).records[0][:5], before[:5])


def test_a_pickle_does_not_hold_the_samples(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros(100_000))
    assert len(pickle.dumps(kp.read_traces(tmp_path / "a.npy"))) < 5000


def test_a_pool_of_processes(tmp_path, signal):
    paths = [tmp_path / f"{k}.npy" for k in range(2)]
    for path, values in zip(paths, signal, strict=True):
        np.save(path, values)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        records = [traces.records[0] for traces in pool.map(kp.read_traces, paths)]
        assert_array_equal(pool.map(itemgetter(slice(None)), records), signal)


def test_an_estimate_is_pickled(tmp_path):
    hot = kp.Sensor(epsilon=0, phi=0, eta=0.1, kappa=2, thermal=100)
    np.save(tmp_path / "a.npy", kp.simulate(hot, 90, 300, 0.01, seed=1, start="steady").dy)
    found = kp.estimate(tmp_path / "a.npy", hot, (50, 150), dt=0.01)
    copy = pickle.loads(pickle.dumps(found))
    assert (copy.omega, copy.posterior.mean) == (found.omega, found.posterior.mean)
    assert_array_equal(copy.spectra[0].model, found.spectra[0].model)
