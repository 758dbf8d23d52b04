"""The quick study on the Slurm that one_node_slurm.sh starts, through a kill and a failed job."""

import subprocess
import sys
import threading
from pathlib import Path

from runs import differing, run, start, tables, wait_for


def queue(states, column="%i"):
    ask = ["squeue", "--noheader", "--states", states, "--format", column]
    return subprocess.check_output(ask, text=True).split()


def cancel_a_running_job(earlier, cancelled):
    job = wait_for(lambda: set(queue("running")) - earlier).pop()
    subprocess.run(["scancel", job], check=True)
    cancelled.append(job)


local, cluster = Path(sys.argv[1], "local"), Path(sys.argv[1], "étude on the cluster")
local.mkdir()
cluster.mkdir()

print("The quick study, locally", flush=True)
run(local, "--quick")
run(local, "--quick", "--report", "report.html")  # in CI, with no test tool installed yet

print("Through sbatch, killed once its jobs are queued", flush=True)
killed = start(cluster, "--quick", "--slurm")
threading.Thread(target=killed.stdout.read, daemon=True).start()
wait_for(lambda: queue("pending,running") or killed.poll())
assert killed.poll() is None, "the run ended before it submitted a job"
killed.kill()
killed.wait()

print("Through sbatch again, with one job cancelled as it runs", flush=True)
cancelled = []
threading.Thread(target=cancel_a_running_job, args=(set(queue("all")), cancelled)).start()
output = run(cluster, "--quick", "--slurm", "--full-log")
assert cancelled[0] in queue("cancelled,failed")
assert "Trying to restart" in output
assert not queue("pending,running")

limits = sorted(set(queue("completed", "%l")), key=lambda limit: int(limit.split(":")[0]))
assert len(limits) > 1, f"no retry asked for more time than {limits}"
shards = len(list(cluster.glob("results/quick/logs/*/*/simulate-*.log")))
assert 0 < len(queue("completed")) <= shards, "a shard's stages took more than one job"
assert differing(tables(local), tables(cluster)) == []
print(f"{len(tables(local))} tables are equal, byte for byte; {shards} shards went through sbatch")
