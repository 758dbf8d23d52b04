"""Reading speed against pyarrow, memory on long binary files, and how soon limits refuse.

    python benchmarks/reading.py [FRACTION]

A FRACTION below 1 shrinks the files, to check that the benchmark runs.
"""

import harness  # isort: skip

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from nptdms import ChannelObject, TdmsWriter
from pyarrow import csv

import kposense as kp

FRACTION = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
ROWS, SAMPLES = int(1e7 * FRACTION), int(1e8 * FRACTION)
DT = 8e-9


def text(folder):
    """A scope's export with two lines of header, and times printed to eight decimals."""
    path = folder / "scope.csv"
    levels = [f",{level:.5e}\n" for level in np.linspace(-0.2, 0.2, 256)]
    codes = np.random.default_rng(1).integers(256, size=ROWS)
    with path.open("w") as file:
        file.write("x-axis,1\nsecond,Volt\n")
        file.writelines(f"{k * DT:.8e}{levels[code]}" for k, code in enumerate(codes.tolist()))

    def ours():
        traces = kp.read_traces(path)
        assert (traces.dt, len(traces.records[0][:])) == (DT, ROWS)

    def theirs():
        csv.read_csv(path, csv.ReadOptions(skip_rows=2, column_names=["t", "v"]))

    seconds = [harness.best_time(work, runs=3) for work in (ours, theirs)]
    harness.show(f"CSV of {ROWS:,} rows, seconds", seconds[0])
    harness.show("  over pyarrow's time", seconds[0] / seconds[1], most=2)
    path.unlink()


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["v"] = values


def save_tdms(path, values):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("scope", "v", values)])


def save_parquet(path, values):
    options = {"row_group_size": len(values), "compression": "none", "use_dictionary": False}
    pq.write_table(pa.table({"v": values}), path, **options)


def binary(folder):
    """`inspect` visits every sample. Each file is one unbroken block, the hardest case."""
    values = np.random.default_rng(2).standard_normal(SAMPLES, np.float32)
    savers = {"npy": np.save, "npz": np.savez, "h5": save_hdf5}
    for suffix, save in (savers | {"tdms": save_tdms, "parquet": save_parquet}).items():
        path = folder / f"long.{suffix}"
        save(path, values)
        _, peak = harness.measure([Path(sys.executable).with_name("kposense"), "inspect", path])
        harness.show(f"{SAMPLES:,} samples of {suffix}, peak MB", peak / 1e6, most=250)
        path.unlink()


def refusal(folder):
    path = folder / "huge.csv"
    with path.open("wb") as file:
        file.write(b"t,v\n")
        file.truncate(10**10)

    def refuse():
        with suppress(kp.InputError):
            kp.read_traces(path)
            sys.exit("10 GB of text were not refused")

    harness.show("refusing 10 GB of text, seconds", harness.best_time(refuse), most=0.1)


with tempfile.TemporaryDirectory() as name:
    for part in (text, binary, refusal):
        part(Path(name))
