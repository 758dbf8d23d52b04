"""The two conda environments, with the versions in uv.lock. Run this file to write them."""

import tomllib
from pathlib import Path

from packaging.markers import Marker

HOME = Path(__file__).parents[1]
PYTHON = "3.11"
PLATFORM = {
    "python_version": PYTHON,
    "python_full_version": f"{PYTHON}.0",
    "sys_platform": "linux",
    "os_name": "posix",
}
FILES = {  # what each is for, and what it installs besides
    "environment.yml": ("conda env create -f environment.yml, in a checkout", ["--editable ."]),
    "workflow/environment.yml": ("All that kposense needs; `--sdm conda` runs the jobs in it", []),
}


def locked():
    """The version of each package that kposense needs, directly or not."""
    packages = tomllib.loads((HOME / "uv.lock").read_text())["package"]
    pins, waiting = {}, [{"name": "kposense"}]
    while waiting:
        need = waiting.pop()
        if "marker" in need and not Marker(need["marker"]).evaluate(PLATFORM):
            continue
        (package,) = [
            each
            for each in packages
            if each["name"] == need["name"] and need.get("version") in (None, each.get("version"))
        ]
        if package["name"] not in pins:
            pins[package["name"]] = package.get("version")
            waiting += package.get("dependencies", [])
        for extra in need.get("extra", []):
            waiting += package["optional-dependencies"][extra]
    del pins["kposense"]
    return dict(sorted(pins.items()))


def text_of(name):
    purpose, besides = FILES[name]
    from_pip = [*(f"{package}=={version}" for package, version in locked().items()), *besides]
    lines = [f"# {purpose}.", "# tests/environments.py writes this file from uv.lock."]
    lines += ["name: kposense", "channels: [conda-forge]", "dependencies:"]
    lines += [f"  - python={PYTHON}", "  - pip", "  - pip:", *(f"      - {x}" for x in from_pip)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name in FILES:
        (HOME / name).write_text(text_of(name))
