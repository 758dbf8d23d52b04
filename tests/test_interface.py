"""What a user meets of the public names: their types, their cost and their docstrings."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kposense as kp


@pytest.fixture(scope="module")
def type_check(tmp_path_factory):
    """Run mypy on a user's program, and give what it says of each line, counted from 1."""
    folder = tmp_path_factory.mktemp("user")
    environment = os.environ | {"MYPYPATH": str(Path(kp.__file__).parents[1])}
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--no-implicit-reexport"]

    def run(*lines):
        (folder / "user.py").write_text("\n".join([*lines, ""]), encoding="utf-8")
        done = subprocess.run(
            [*command, "user.py"], cwd=folder, env=environment, capture_output=True, text=True
        )
        said = re.findall(r"^user\.py:(\d+): (.*)", done.stdout, re.MULTILINE)
        assert said, done.stdout + done.stderr
        return {int(line): message for line, message in said}

    return run


def test_a_type_checker_sees_the_signature_of_every_public_name(type_check):
    said = type_check("import kposense as kp", *(f"reveal_type(kp.{name})" for name in kp.__all__))
    typed = [
        name
        for line, name in enumerate(kp.__all__, start=2)
        if re.match(r'note: Revealed type is "(def |Overload\()', said[line])
    ]
    assert typed == kp.__all__


def test_a_type_checker_finds_a_misspelt_name_and_a_wrong_argument(type_check):
    said = type_check("import kposense as kp", "kp.simulat", 'kp.Sensor("1", 0.0, 1.0)')
    assert said.keys() == {2, 3}
    assert 'has no attribute "simulat"' in said[2]
    assert "[arg-type]" in said[3]


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="has no attribute 'simulat'"):
        _ = kp.simulat


def test_a_name_is_imported_on_first_use_only():
    program = "import sys, kposense; print(*sys.modules); kposense.Sensor; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    before, after = (
        {name for name in line.split() if name.startswith(("kposense.", "numpy"))}
        for line in printed.splitlines()
    )
    assert before == set()
    assert after == {"kposense._checks", "kposense.sensor"}
