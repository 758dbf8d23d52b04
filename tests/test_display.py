"""Results in a notebook, and progress on a terminal."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import kposense as kp
from kposense import _progress
from kposense.plotting.clearance import mark_outside, shares_outside
from kposense.plotting.labels import study_labels
from kposense.storage.tables import Table
from kposense.study.sweep_summary import error_bars

mpl.use("agg")
SENSOR, PRIOR = kp.Sensor(1.0, 0.1072, 1.0), (0.7, 2.3)


@pytest.fixture(scope="module")
def results():
    trace = kp.simulate(SENSOR, 1, 4000, 0.1, seed=1, start="steady")
    off = kp.simulate(kp.Sensor(0, 0, 1), 1, 4000, 0.1, seed=2, start="steady")
    return kp.posterior(trace, SENSOR, PRIOR), kp.estimate(trace, SENSOR, PRIOR, pump_off=off)


def test_results_draw_on_given_or_new_axes(results):
    for found in results:
        axes = Figure().subplots()
        assert found.plot(axes) is axes
        assert axes.get_lines()
        assert found.plot().figure is not axes.figure
        with pytest.raises(kp.InputError, match="Axes"):
            found.plot("figure.png")
    low, high = results[0].plot().get_xlim()
    assert low < results[0].mean < high < low + 20 * results[0].std


def test_results_print_to_their_error_and_escape_their_text(results):
    assert f"omega {results[1].omega:.3f} ± " in " ".join(str(results[1]).split())
    assert "95% interval" in results[1]._repr_html_()
    assert "&lt;b&gt;" in kp.Posterior([0, 1], [1, 1], ("<b>",))._repr_html_()


def test_what_lies_off_an_axis_is_marked():
    axes = Figure().subplots()
    axes.plot([0, 1, 2, 3, 4], [0, 5, 9, 0, -4])
    axes.set_ylim(-1, 1)
    mark_outside(axes)
    assert [line.get_xydata().tolist() for line in axes.get_lines()[1:]] == [[[2, 1]], [[4, -1]]]
    assert axes.get_ylim() == (-1, 1)
    assert shares_outside(np.array([0, 1, 3, np.nan]), 0, 2) == "25% above 2, 25% not finite"


def test_two_studies_never_share_a_label():
    tables = [Table(None, {"study": name, "eta": 1}) for name in ("a", "b")]
    assert len(set(study_labels(tables, "eta"))) == 2


def test_a_sweeps_error_bars_are_standard_errors():
    errors = np.random.default_rng(1).normal(0, 0.01, 400)
    rows = [{"repeat": k, "error": e, "outcome": "finished"} for k, e in enumerate(errors)]
    bars = error_bars(rows, lost_beyond=0.3)
    assert np.ptp(bars["bias"]) / 2 == pytest.approx(0.01 / 400**0.5, rel=0.2)
    assert np.ptp(bars["mse"]) / 2 == pytest.approx(1e-4 * (2 / 400) ** 0.5, rel=0.2)
    assert bars["lost"] == pytest.approx((0, 1 / 401))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_long_calls_show_progress_on_a_terminal_alone(monkeypatch, stream):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    monkeypatch.setattr("sys.stderr", screen := stream())
    kerr = kp.Sensor(0.8, 0.1, 1, chi=0.02)
    kp.posterior(kp.simulate(kerr, 1, 20, 0.05, 4, seed=1), kerr, PRIOR)
    kp.estimate(kp.simulate(SENSOR, 1, 4000, 0.1, seed=1, start="steady"), SENSOR, PRIOR)
    for words in ("the posterior with Kerr", "reading"):
        assert (words in screen.getvalue()) == (stream is Terminal)
