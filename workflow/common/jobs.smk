"""What every job shares: its command, the settings and code that it tracks, and its resources."""

import json
from functools import cache

from kposense._source import source_digest
from kposense._user_code import digests
from kposense.study import client
from kposense.study.settings import STAGE_KEYS

# On a cluster, the steps after the filter stay off the queue unless some study is large.
LIGHT = all(sizes.is_light(study) for study in STUDIES.values())

# `script:` would import Snakemake in each job, and fails if the path of Python holds a space.
SCRIPT = "NUMBA_NUM_THREADS={threads} {params.command:q} {log:q} <<< {params.job:q}"


def environment(wildcards):
    """Jobs run in Snakemake's own environment. If that is conda's, `--sdm conda` activates it."""
    return sys.prefix if Path(sys.prefix, "conda-meta").exists() else None


def job(script, settings=lambda w: {}, extra=lambda w: {}, also=lambda w: None):
    """The params of a rule that runs `script`.

    Snakemake reruns a job when `tracked` changes. It holds the job's settings, and a digest of the
    script, of the user's functions that the settings name, and of all that those import. It does not
    track a function that takes `input`, so a new path of Python reruns nothing.
    """

    def command(wildcards, input):
        return [sys.executable, "-S", "-P", client.__file__, str(HOME / f"scripts/{script}.py")]

    def described(wildcards, input, output):
        files = {"input": dict(input.items()), "output": dict(output.items())}
        given = {"settings": settings(wildcards), "extra": extra(wildcards)}
        return json.dumps({**files, **given, "wildcards": dict(wildcards.items())})

    def tracked(wildcards):
        own = settings(wildcards)
        parts = own, extra(wildcards), also(wildcards), code(script, own)
        return json.dumps(parts, sort_keys=True)

    return {"command": command, "job": described, "tracked": tracked}


def code(script, settings={}):
    return _code(script, settings.get("filter"), settings.get("update"))


@cache
def _code(script, *functions):
    return " ".join([source_digest(HOME / f"scripts/{script}.py"), *digests(*functions)])


def stage(script, after=(), **options):
    """The params of a stage of a study.

    Snakemake cannot see a change to a temporary file that is gone. So a stage that comes `after`
    such files tracks the stages that made them.
    """

    def settings(w, script=script):
        place = {"iteration": int(w.i)} if "i" in w.keys() else {}
        return {"study": w.study} | place | STAGED[w.study].pick(*STAGE_KEYS[script])

    def before(w):
        stages = [[settings(w, name), code(name, settings(w, name))] for name in after]
        return after and [controls(w), stages]

    return job(script, settings, also=before, **options)


def needs(held=lambda w: 0, work=lambda w: 0):
    """The resources of a job that holds so many bytes, and works as long as on so many samples."""
    return {
        "mem_mb": lambda wildcards, attempt: sizes.memory_mb(held(wildcards), attempt),
        "runtime": lambda wildcards, attempt: sizes.minutes(work(wildcards), attempt),
    }


def shard_samples(w):
    return (int(w.stop) - int(w.first)) * STUDIES[w.study].steps


def shard_work(w):
    return shard_samples(w) * sizes.effort(STUDIES[w.study])


def shard_threads(w):
    return sizes.threads_for(STUDIES[w.study], shard_samples(w))


SHARD_NEEDS = needs(lambda w: 4 * STUDIES[w.study].currents * shard_samples(w), shard_work)
TABLE_NEEDS = needs(
    lambda w: sizes.repeat_bytes(STAGED[w.study]), lambda w: sizes.table_work(STAGED[w.study])
)
