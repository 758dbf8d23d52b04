"""Between shards, which cut the records of an iteration anywhere, and its repeats."""

import itertools
import math
import os
from collections.abc import Iterator

import pyarrow as pa

from kposense.records import steps_in
from kposense.storage.tables import Table, read_header, read_table
from kposense.study.job import Job

_HELD, _LANES = 3 << 20, 16  # samples for each thread, and records that fill its lanes


def pieces(job: Job) -> Iterator[tuple[int, range, slice]]:
    """Each repeat in the job's shard: its number, its records there, and the rows they fill."""
    first, stop, records = int(job.wildcards["first"]), int(job.wildcards["stop"]), job["records"]
    for repeat in range(first // records, (stop - 1) // records + 1):
        offset = repeat * records
        low, high = max(first, offset), min(stop, offset + records)
        yield repeat, range(low - offset, high - offset), slice(low - first, high - first)


def parts(job: Job) -> Iterator[tuple[int, range]]:
    """The `pieces`, cut to what a job should hold at a time: each one's repeat and records."""
    threads = int(os.environ.get("NUMBA_NUM_THREADS", "1"))
    size = _LANES * threads * math.ceil(_HELD / (_LANES * steps_in(job["duration"], job["dt"])))
    for repeat, numbers, _ in pieces(job):
        yield from ((repeat, numbers[k : k + size]) for k in range(0, len(numbers), size))


def by_repeat(job: Job, kind: str) -> Iterator[Table]:
    """The rows of the job's input `shards`, regrouped into one table for each repeat."""

    def runs() -> Iterator[tuple[int, pa.Table]]:
        for path in job.input["shards"]:
            shard, at = read_table(path, kind), 0
            for repeat, rows in itertools.groupby(shard["repeat"]):
                count = len(list(rows))
                yield repeat, shard.arrow.slice(at, count)
                at += count

    job.inherit(read_header(job.input["shards"][0])["settings"])
    return (
        Table(pa.concat_tables(part for _, part in group).combine_chunks(), job.settings)
        for _, group in itertools.groupby(runs(), key=lambda run: run[0])
    )
