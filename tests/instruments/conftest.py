import json

import numpy as np
import pytest

from kposense.cli.main import main


@pytest.fixture
def signal():
    """Two channels of 400 samples that four decimals print exactly."""
    return np.random.default_rng(5).normal(size=(2, 400)).round(4)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.bin"


@pytest.fixture
def save(tmp_path):
    def save(text, name="trace.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return save


@pytest.fixture
def rows():
    def rows(form, *columns):
        return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))

    return rows


@pytest.fixture
def inspect(capsys):
    def inspect(*words):
        status = main(["inspect", *map(str, words), "--json"])
        printed = capsys.readouterr()
        assert (status, printed.err) == (0, "")
        return json.loads(printed.out)

    return inspect
