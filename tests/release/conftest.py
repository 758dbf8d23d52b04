import json
import shutil
from pathlib import Path

import pytest


@pytest.fixture
def release(tmp_path, monkeypatch):
    """A copy of the release's files, as the working folder."""
    folder = shutil.copytree(Path(__file__).parent / "7aad939", tmp_path / "release")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def expected(release):
    """What the release gave, by the name of its file in expected/."""
    return lambda name: json.loads((release / f"expected/{name}.json").read_text(encoding="utf-8"))
