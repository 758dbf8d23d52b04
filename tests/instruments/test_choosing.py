"""Channels, folders and the inspect command."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kposense import InputError, read_traces
from kposense.cli.main import main

T = np.arange(400) * 2e-9


@pytest.fixture
def scope(save, rows, signal):
    def scope(names, file="trace.csv", values=signal, step=1):
        form = "{:.6e}" + ",{}" * len(values)
        return save(f"time,{names}\n" + rows(form, T * step, *values), file)

    return scope


@pytest.mark.parametrize(
    ("names", "choice", "index"),
    [
        ("CH1,CH2", "ch2", 1),
        ("CH1,CH2", 1, 0),
        ("CH2,CH4", 4, 1),
        ("2,4", "2", 0),
        ("2,4", "#2", 1),
        ("a (V),b (V)", "b (V)", 1),
        ("a,a", "2", 1),
    ],
)
def test_choosing_a_channel(names, choice, index, scope, signal):
    assert_array_equal(read_traces(scope(names), channel=choice).records, [signal[index]])


@pytest.mark.parametrize(
    ("choice", "cause"),
    [(None, "2 channels"), (2, "may mean"), (0, "no channel '0'"), ("time", "no channel")],
)
def test_an_unclear_choice_names_the_options(choice, cause, scope):
    with pytest.raises(InputError, match=f"{cause}.*#1 'CH2' (and|or) #2 'CH4'"):
        read_traces(scope("CH2,CH4"), channel=choice)


def test_a_pattern_pools_records(scope, signal):
    assert_array_equal(read_traces(scope("shot1,shot2"), channel="shot*").records, signal)
    with pytest.raises(InputError, match="both I and Q"):
        read_traces(scope("I,Q"), channel="*")


def test_a_folder_in_natural_order(scope, save, signal, tmp_path):
    scope("v", "shot10.csv", signal[1:])
    scope("v", "shot2.CSV", signal[:1])
    save("x", "._shot2.csv")
    save("x", "screen.png")
    traces = read_traces(tmp_path)
    assert_array_equal(traces.records, signal)
    assert [Path(name).stem for name in traces.names] == ["shot2", "shot10"]
    assert traces.warnings == (f"{tmp_path}: not read as traces: screen.png",)


@pytest.mark.parametrize("name", ["C{}Trace0000{}.txt", "F{1}CH{0}.CSV"])
def test_a_file_for_each_channel(name, scope, signal, tmp_path, inspect):
    for channel in (1, 2):
        for shot in range(3):
            scope("Ampl", name.format(channel, shot), signal[[channel - 1]])
    assert_array_equal(read_traces(tmp_path, channel=2).records, signal[[1, 1, 1]])
    assert (inspect(tmp_path)["records"], len(inspect(tmp_path)["channels"])) == (3, 2)
    with pytest.raises(InputError, match="2 channels"):
        read_traces(tmp_path)


def test_files_must_belong_together(scope):
    one, slower = scope("a,b", "one.csv"), scope("a,b", "slower.csv", step=2)
    with pytest.raises(InputError, match=r"one\.csv has a step of 2e-09 s, but .*4e-09 s"):
        read_traces([one, slower], channel="a")
    with pytest.raises(InputError, match="given twice"):
        read_traces([one, one.parent], channel="a")


def test_paths_with_nothing_to_read(tmp_path):
    for paths, cause in [
        (tmp_path / "a.csv", "does not exist"),
        (tmp_path, "holds no file"),
        ([], "no file"),
        (np.zeros(3), "need a path"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_traces(paths)


def test_inspect_summarises(scope, signal, inspect, capsys):
    signal[1, 0] = np.nan
    path = scope("a,b")
    found = inspect(path, "--channel", "b", "--dt", "4ns")
    assert (found["dt"], found["samples"], found["records"]) == (4e-9, 400, 1)
    (channel,) = found["channels"]
    assert (channel["first"], channel["last"], channel["missing"]) == (None, signal[1, -1], 1)
    assert channel["mean"] == pytest.approx(signal[1, 1:].mean())
    assert main(["inspect", str(path)]) == 0
    page = capsys.readouterr().out
    assert all(text in page for text in ("line 2", "2 ns", "#2  b", f"{signal[0].mean():.6g}"))


def test_inspect_refuses_in_one_line(save, capsys):
    assert main(["inspect", str(save(""))]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "trace.csv" in line
