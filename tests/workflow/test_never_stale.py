"""After random edits to the config, the user's code and ours, a rerun equals a run from nothing."""

import os
import random
import re
import shutil

import pytest
from runs import configure, differing, own_checkout, planned, run

SEEDS = os.environ.get("KPOSENSE_SEEDS", "0").split()  # each takes some minutes
ROUNDS = 3
TARGETS = "fig4", "results/own/summary.parquet", "results/swept/sweep.parquet"
ON_THE_WAY = [f"results/own/iter0/{name}.parquet" for name in ("start", "fits")]
METHODS = """
import kposense as kp
from helper import V

def wide(records, sensor, prior, times):
    return kp.run_ekf(records, sensor, prior, times=times, v=V).omega
"""
KEYS = {
    "own": {
        "omega": [1.0, 1.1, 1.2],
        "eta": [0.6, 0.8, 1.0],
        "records": [48, 64],
        "bins": [100, 120],
        "resamples": [2, 3],
        "filter": ["ekf", "methods.py:wide"],
        "update": ["mean", "rule.py:share"],
        "iterations": [1, 2],
    },
    "follower": {"follow": [None, "own"], "estimator": ["ekf", "posterior"], "seed": [1, 2]},
    "swept": {"grid": [{"eta": [1.0]}, {"eta": [0.5, 1.0]}, {"seed": [1, 2]}], "v": [1, 2]},
}
NUMBERS = {  # the file, and a pattern whose group is a number that changes some result
    "folder/helper.py": r"V = (\S+)",
    "folder/rule.py": r"SHARE = (\S+)",
    "checkout/src/kposense/inference/errors.py": r"EDITED = (\S+)",
    "checkout/src/kposense/plotting/style.py": r'"axes.linewidth": ([\d.]+)',
    "checkout/workflow/scripts/fit.py": r"EDITED = (\S+)",
}

APPENDED = {  # so that our code has such numbers
    "checkout/src/kposense/inference/errors.py": """
EDITED = 1
plain = error_statistics
error_statistics = lambda *given: plain(*given)._replace(mse=EDITED * plain(*given).mse)
""",
    "checkout/workflow/scripts/fit.py": """
EDITED = 0
plain = fitted
fitted = lambda *given: [row | {"mode": row["mode"] + EDITED / 100} for row in plain(*given)]
""",
}


def results(folder):
    """The bytes of every file in results/, but for the logs."""
    paths = (path for path in folder.glob("results/**/*") if "logs" not in path.parts[-4:])
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths if path.is_file()}


def edit_a_key(studies, choose):
    study = choose.choice(list(KEYS))
    key = choose.choice(list(KEYS[study]))
    studies[study][key] = choose.choice(
        [v for v in KEYS[study][key] if v != studies[study].get(key)]
    )


def edit_a_number(root, choose):
    """The file keeps its date, as when an older version is copied over it."""
    name = choose.choice(list(NUMBERS))
    path, number = root / name, f"{choose.uniform(0.3, 0.5):.{choose.randint(3, 12)}f}"
    text, dated = path.read_text(), path.stat().st_mtime
    start, end = re.search(NUMBERS[name], text).span(1)
    path.write_text(text[:start] + number + text[end:])
    os.utime(path, (dated, dated))
    shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)


def forget_the_past(folder):
    """As after a copy: no notes of Snakemake's, and dates that tell nothing."""
    shutil.rmtree(folder / ".snakemake")
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rerun_equals_a_run_from_nothing(tmp_path, seed):
    choose, folder = random.Random(seed), tmp_path / "folder"
    env = own_checkout(tmp_path / "checkout")
    for name, lines in APPENDED.items():
        (tmp_path / name).write_text((tmp_path / name).read_text() + lines)
    studies = {
        "own": {"filter": "methods.py:wide", "update": "rule.py:share"},
        "follower": {"follow": "own", "estimator": "posterior", "dt": 0.1, "iterations": 1},
        "swept": {"update": "rule.py:share", "grid": {"eta": [1.0]}},
    }

    def make(where, *targets):
        run(configure(where, studies, figures={"fig4": ["follower"]}), *targets, env=env)

    folder.mkdir()
    (folder / "methods.py").write_text(METHODS)
    (folder / "helper.py").write_text("V = 2\n")
    (folder / "rule.py").write_text("SHARE = 0.4\nshare = lambda a, b: a + SHARE * (b - a)\n")
    make(folder, *TARGETS)
    for k in range(ROUNDS):
        before = results(folder)
        edit_a_key(studies, choose)
        edit_a_number(tmp_path, choose)
        if choose.random() < 0.5:
            make(folder, choose.choice(ON_THE_WAY))
        if k == 0 or choose.random() < 0.5:
            forget_the_past(folder)
        make(folder, *TARGETS)

        fresh = tmp_path / f"fresh{k}"
        shutil.copytree(folder, fresh, ignore=shutil.ignore_patterns("results", ".snakemake"))
        make(fresh, *TARGETS)
        expected, found = results(fresh), results(folder)
        assert differing(expected, {name: found.get(name) for name in expected}) == []
        assert found != before


def test_other_inputs_of_a_rule_rerun_it(tmp_path):
    env, target = own_checkout(tmp_path / "checkout"), "results/study/iter0/bounds.parquet"
    folder, rules = (
        configure(tmp_path / "folder", {"study": {}}),
        "checkout/workflow/rules/studies.smk",
    )
    run(folder, target, env=env)
    text = (tmp_path / rules).read_text()
    (tmp_path / rules).write_text(text.replace("=files.controls", "=rules.start.output.controls"))
    assert planned(run(folder, target, "-n", env=env)) == {"fisher"}


def test_a_module_that_is_found_at_run_time_is_watched(tmp_path):
    (tmp_path / "my library").mkdir()
    (tmp_path / "my library/helper.py").write_text("V = 2\n")
    found_late = "import sys; sys.path.append('my library')\n"
    (tmp_path / "methods.py").write_text(found_late + METHODS)
    target = "results/study/iter0/estimates.parquet"
    run(configure(tmp_path, {"study": {"filter": "methods.py:wide"}}), target)
    assert not planned(run(tmp_path, target, "-n"))
    (tmp_path / "my library/helper.py").write_text("V = 3\n")
    assert "filter" in planned(run(tmp_path, target, "-n"))


def test_a_pdf_without_its_png_is_drawn_again(tmp_path):
    (tmp_path / "results/figures").mkdir(parents=True)
    (tmp_path / "results/figures/fig1.pdf").write_text("an old one")
    assert "draw_fig1" in planned(run(tmp_path, "results/figures/fig1.pdf", "-n"))


def test_an_old_table_that_is_dated_in_the_future_is_not_kept(tmp_path):
    target = "results/study/iter0/start.parquet"
    run(configure(tmp_path, {"study": {}}), target)
    os.utime(tmp_path / target, (4e9, 4e9))
    assert "future" in run(configure(tmp_path, {"study": {"margin": 0.2}}), target, status=2)
