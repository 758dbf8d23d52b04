"""A program that was written for the release."""

import json
import runpy

import pytest


def test_the_program_finds_what_it_found(release, expected, capsys):
    runpy.run_path("program.py")
    now, then = json.loads(capsys.readouterr().out), expected("program")
    assert now["values"].keys() == then["values"].keys()
    for label, value in then["values"].items():
        precision = 0.01 if label.endswith("risk") else 1e-4  # a risk is a sum over draws
        some = [
            pytest.approx(x, rel=precision, nan_ok=True) if isinstance(x, float) else x
            for x in value["some"]
        ]
        assert now["values"][label] == {"shape": value["shape"], "some": some}, label
    assert now["estimates"].keys() == then["estimates"].keys()
    for label, (omega, std) in then["estimates"].items():
        # The default errors of the stated values move the answer, and widen its error bar.
        found, wider = now["estimates"][label]
        assert found == pytest.approx(omega, abs=2 * max(std, wider)), label
        assert wider > 2 / 3 * std, label
