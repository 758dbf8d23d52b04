"""A job does the same in the server as in a Python of its own."""

import os
import subprocess
import sys

import psutil
import pytest
from runs import wait_for

from kposense.study import client, server

SCRIPT = """
import os, sys
print(sys.stdin.read(), os.getcwd(), os.environ["WORD"], sys.argv[1], "numba" in sys.modules)
sys.stdout.flush()
"""


def start(folder, script, threads="1"):
    (folder / "job.py").write_text(script)
    environment = os.environ | dict.fromkeys(client.ONE_THREAD, threads) | {"WORD": "é" * 50_000}
    command = [sys.executable, "-S", "-P", client.__file__, str(folder / "job.py"), "the log"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


@pytest.fixture(scope="module")
def serving():
    with server._serving():
        yield


@pytest.mark.skipif(sys.platform != "linux", reason="there is a server on Linux alone")
@pytest.mark.usefixtures("serving")
class TestServer:
    @pytest.mark.parametrize(("threads", "is_served"), [("1", True), ("2", False)])
    def test_a_job_gets_its_streams_folder_and_environment(self, tmp_path, threads, is_served):
        printed = start(tmp_path, SCRIPT, threads).communicate("given")[0]
        assert printed == f"given {tmp_path} {'é' * 50_000} the log {is_served}\n"

    @pytest.mark.parametrize(
        ("script", "status"),
        [("1 / 0", 1), ("import os; os._exit(3)", 3), ("import os; os.kill(os.getpid(), 9)", 137)],
    )
    def test_its_status_comes_back(self, tmp_path, script, status):
        job = start(tmp_path, script)
        assert ("ZeroDivisionError" in job.communicate()[1]) == (status == 1)
        assert job.returncode == status

    def test_it_ends_with_its_client(self, tmp_path):
        with start(
            tmp_path, "import os, time; print(os.getpid(), flush=True); time.sleep(99)"
        ) as job:
            process = int(job.stdout.readline())
            job.kill()
            assert wait_for(lambda: not psutil.pid_exists(process), seconds=20)
