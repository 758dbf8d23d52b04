import os
import subprocess
import sys

import pytest

from kposense._kernels.threads import in_threads

PROGRAM = """
import hashlib, numba, numpy as np, kposense as kp
sensor, prior = kp.Sensor(1, 0.1072, 1), (0.7, 2.3)
for threads in (1, 2, 7):
    numba.set_num_threads(threads)
    records = kp.simulate(sensor, 1, 40, 0.02, 900, seed=1)
    track = kp.run_ekf(records, sensor, prior)
    records.dy[5::7, 100:120] = np.nan
    found = kp.posterior(kp.Records(records.dy + 0.002, 0.02), sensor, prior)
    arrays = [records.dy, track.omega, *track.restarts, found.density]
    print(hashlib.sha256(b"".join(map(np.ndarray.tobytes, arrays))).hexdigest(), found.warnings)
"""


def test_no_result_depends_on_the_threads():
    environment = os.environ | {"NUMBA_NUM_THREADS": "7"}
    lines = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment).splitlines()
    assert lines == [lines[0]] * 3
    assert b"offset" in lines[0]


def test_tasks_keep_their_order_may_nest_and_pass_on_an_error():
    assert in_threads(lambda n: sum(in_threads(abs, range(n))), range(40)) == [
        n * (n - 1) // 2 for n in range(40)
    ]
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda n: 1 / (n - 30), range(40))
