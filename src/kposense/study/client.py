"""The command of each job: have `server` run the script, or else run it in a new Python.

Usage: python -S client.py SCRIPT LOG. It imports next to nothing, so that it starts at once.
"""

import marshal
import os
import socket
import sys

ADDRESS = "KPOSENSE_SERVER"
# The libraries read these as they are imported, so the server takes jobs of one thread only.
ONE_THREAD = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    """End with the job's exit status."""
    address = os.environ.pop(ADDRESS, "")
    with socket.socket(socket.AF_UNIX) as server:
        is_small = all(os.environ.get(name) == "1" for name in ONE_THREAD)
        if address and is_small and not server.connect_ex(address):
            request = marshal.dumps((sys.argv[1:], os.getcwd(), dict(os.environ)))  # noqa: PTH109
            try:
                socket.send_fds(server, [b"."], [0, 1, 2])
                server.sendall(len(request).to_bytes(8) + request)
                os._exit(server.recv(1)[0])
            except (OSError, IndexError, KeyboardInterrupt):  # the run was stopped
                os._exit(1)
    os.execv(sys.executable, [sys.executable, "-P", *sys.argv[1:]])


if __name__ == "__main__":
    main()
