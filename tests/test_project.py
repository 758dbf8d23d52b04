"""The docs' examples run, their links lead somewhere, and imports point one way."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kposense as kp
from kposense._yaml import load_yaml
from kposense.storage.schemas import COLUMNS
from kposense.study.config import load_config

HOME = Path(__file__).parents[1]
PAGES = {path.name: path for path in [HOME / "README.md", *sorted(HOME.glob("docs/*.md"))]}
SCHEMA = HOME / "workflow/schemas/config.schema.yaml"
LAYERS = [
    "_kernels",
    "storage",
    "theory",
    "simulation",
    "spectral",
    "likelihood",
    "inference",
    "paper",
    "control",
    "instruments",
    "lab",
    "study",
    "plotting",
    "cli",
]


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "example/" in "".join(blocks(page, "python")):
        subprocess.run([sys.executable, "-m", "kposense", "example"], check=True)
    names = {}
    exec("".join(blocks(page, "python")), names)
    assert names["kp"] is kp


def test_the_tutorial_prints_what_it_shows(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "encoding": "utf-8"}
    for block in blocks("tutorial.md", "console"):
        command, *shown = block.replace("\\\n", "").splitlines()
        printed = subprocess.check_output(command.removeprefix("$ "), shell=True, **options)
        assert set(shown) - {"..."} <= set(printed.splitlines())


def test_the_examples_of_a_config_are_valid(tmp_path):
    examples = [b for page in PAGES for b in blocks(page, "yaml") if b.startswith("studies:")]
    for example in examples:
        (tmp_path / "config.yaml").write_text(example, encoding="utf-8")
        config = load_config(tmp_path / "config.yaml", {}, SCHEMA)
        assert config.studies or config.sweeps or config.measured


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text(page))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_every_public_name_config_key_and_column_is_documented():
    columns = {word.split(":")[0] for kind in COLUMNS for word in [kind, *COLUMNS[kind].split()]}
    keys = load_yaml(SCHEMA)["$defs"]["study"]["properties"]
    for page, words in {"library.md": kp.__all__, "config.md": keys, "tables.md": columns}.items():
        assert [word for word in words if not re.search(rf"`(kp\.)?{word}\b", text(page))] == []
    assert all(callable(getattr(kp, name)) for name in kp.__all__)


def test_imports_point_one_way():
    upward = [
        (path.name, used)
        for rank, layer in enumerate(LAYERS)
        for path in (HOME / "src/kposense" / layer).rglob("*.py")
        for used in re.findall(r"from kposense\.(\w+)", path.read_text(encoding="utf-8"))
        if used in LAYERS[rank + 1 :]
    ]
    assert upward == []
