"""Run the benchmarks, one after the other. All of them take some four hours on an idle machine.

Usage: all.py [TOPIC ...], where a topic is a script's name or its first word, such as kerr.
"""

import subprocess
import sys
from pathlib import Path

HELPERS = "all", "harness", "release"

scripts = [path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem not in HELPERS]
names = {path: {path.stem, path.stem.split("_")[0]} for path in scripts}
if unknown := set(sys.argv[1:]).difference(*names.values()):
    topics = sorted({path.stem.split("_")[0] for path in scripts})
    sys.exit(f"There is no topic {min(unknown)}. The topics are {', '.join(topics)}.")

missed = []
for path in scripts:
    if len(sys.argv) == 1 or names[path] & set(sys.argv[1:]):
        print(f"\n{path.name}", flush=True)
        if subprocess.run([sys.executable, path]).returncode:
            missed.append(path.name)
sys.exit(f"\nA floor was missed in {', '.join(missed)}" if missed else 0)
