"""A study on the Slurm that one_node_slurm.sh starts: a refusal, a kill and a cancelled job.

Usage: quick_study.py FOLDER [ARGUMENTS OF kposense run], by default the quick Fig. 3.
"""

import subprocess
import sys
import threading
from pathlib import Path

from runs import differing, run, start, tables, wait_for

STUDY = sys.argv[2:] or ["fig3", "--quick"]
ON_SLURM = *STUDY, "--profile", str(Path(__file__).parent / "profile")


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

print("Locally", flush=True)
run(local, *STUDY)
run(local, *STUDY, "--report", "report.html")  # in CI, with no test tool installed yet

print("With the shipped profile, on a partition that is not there", flush=True)
nowhere = "--slurm", "--retries=0", "--default-resources", "slurm_partition=nowhere"
assert "invalid partition" in run(cluster, *STUDY, *nowhere, status=1).lower()

print("Through sbatch, killed once its jobs are queued", flush=True)
killed = start(cluster, *ON_SLURM)
threading.Thread(target=killed.stdout.read, daemon=True).start()
wait_for(lambda: queue("pending,running") or killed.poll())
assert killed.poll() is None, "the run ended before it submitted a job"
killed.kill()
killed.wait()
assert "--unlock" in run(cluster, *ON_SLURM, status=1)
wait_for(lambda: not queue("pending,running"))
assert not queue("cancelled"), "a job of the killed run was touched"
run(cluster, *STUDY, "--unlock")

print("Through sbatch again, with one job cancelled as it runs", flush=True)
cancelled = []
threading.Thread(target=cancel_a_running_job, args=(set(queue("all")), cancelled)).start()
output = run(cluster, *ON_SLURM)
print(output)
assert cancelled[0] in queue("cancelled,failed")
assert "CANCELLED" in output
assert not queue("pending,running")

limits = sorted(set(queue("completed", "%l")), key=lambda limit: int(limit.split(":")[0]))
assert len(limits) > 1, f"no retry asked for more time than {limits}"
assert differing(tables(local), tables(cluster)) == []
print(f"{len(tables(local))} tables are equal, byte for byte, after {len(queue('completed'))} jobs")
