"""Run every benchmark, one after the other. It takes some four hours, and wants an idle machine."""

import subprocess
import sys
from pathlib import Path

missed = []
for path in sorted(Path(__file__).parent.glob("*.py")):
    if path.stem not in ("all", "harness", "release"):
        print(f"\n{path.name}", flush=True)
        if subprocess.run([sys.executable, path]).returncode:
            missed.append(path.name)
sys.exit(f"\nA target was missed in {', '.join(missed)}" if missed else 0)
