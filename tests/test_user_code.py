"""A user's functions: what they are told when one fails, and which edits count."""

from pathlib import Path

import numpy as np
import pytest

import kposense as kp
from kposense import _source
from kposense._user_code import UserFunction

EXAMPLE = Path(__file__).parents[1] / "examples/methods.py"
PRIOR = 0.7, 2.3


def protocol(**options):
    return kp.run_protocol(
        kp.Sensor(0, 0, 1), 1, PRIOR, 40, 0.02, 48, seed=1, iterations=2, **options
    )


def ekf(records, sensor, prior, times):
    return kp.run_ekf(records, sensor, prior, times=times).omega


def test_the_ekf_as_a_users_filter_gives_the_papers_protocol():
    assert (
        protocol(filter=ekf, update=lambda now, top: (now + top) / 2).estimate
        == protocol().estimate
    )


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (np.ones(48), r"\(48, 1\), but gave \(48,\)"),
        (np.ones((1, 48)), "transpose"),
        (None, "but gave NoneType"),
        (np.ones((48, 1), complex), "complex"),
        ([[1], [1, 2]], "differ in length"),
    ],
)
def test_a_wrong_result_is_named(result, words):
    def mine(*_):
        return result

    with pytest.raises(kp.InputError, match=f"the filter .*mine must return.*{words}"):
        protocol(filter=mine)


def test_an_update_past_the_estimated_threshold_is_refused_by_name():
    def bold(now, critical):
        return 2 * critical

    with pytest.raises(kp.InputError, match=r"the update rule .*bold gives"):
        protocol(update=bold)


def test_an_exception_in_a_function_keeps_its_type_and_gains_its_name():
    with pytest.raises(ZeroDivisionError) as raised:
        protocol(update=lambda *_: 1 / 0)
    assert "the update rule" in raised.value.__notes__[0]


def test_estimates_that_are_not_finite_count_as_lost():
    def with_first(value):
        def function(*arguments):
            omega = ekf(*arguments)
            omega[:3] = value
            return omega

        return function

    with pytest.warns(UserWarning, match="not finite"):
        assert (
            protocol(filter=with_first(np.inf)).estimate
            == protocol(filter=with_first(1e6)).estimate
        )
    with pytest.warns(UserWarning, match="not finite|too few estimates are finite"):
        assert protocol(filter=lambda *_: np.full((48, 1), np.nan)).outcome == "failed"


@pytest.mark.parametrize("body", ["def f():\n    return 1 / 0\n", "1 / 0\nf = print\n"])
def test_a_failure_in_a_file_shows_the_users_frames_alone(tmp_path, body):
    (tmp_path / "mine.py").write_text(body)
    with pytest.raises(kp.InputError, match=r"(?s)mine.py:f failed:\nTraceback.*1 / 0.*Zero") as e:
        UserFunction("filter", f"{tmp_path}/mine.py:f")()
    assert str(e.value).count("File ") == 1


@pytest.mark.parametrize(
    "program",
    [
        "import kposense as kp\nkp.state_model",
        "import kposense\nkposense.state_model",
        "import kposense as kp\ngetattr(kp, 'state_model')",
        "from kposense import (\n    state_model as model,\n)",
        "import kposense.paper.ekf_step as step",
        "def f():\n    import helper",
        "from tools.inner import model",
    ],
)
def test_a_digest_sees_the_model_through_any_import(tmp_path, monkeypatch, program):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/inner.py").write_text("from ..helper import *")
    (tmp_path / "helper.py").write_text("from kposense import state_model")
    (tmp_path / "mine.py").write_text(program)
    before, read = _source.source_digest(tmp_path / "mine.py"), _source._read

    def digest_after_an_edit_to(name):
        monkeypatch.setattr(_source, "_read", lambda p: read(p) + b"#" * (p.name == name))
        return _source.source_digest(tmp_path / "mine.py")

    assert digest_after_an_edit_to("ekf_step.py") != before
    assert digest_after_an_edit_to("style.py") == before


def test_the_code_of_a_measured_study_has_every_reader():
    package = Path(kp.__file__).parent
    files = _source.source_files(EXAMPLE.parents[1] / "workflow/scripts/measure.py")
    assert set(package.glob("instruments/**/*.py")) <= files
    assert {"h5py", "nptdms", "numba", "openpyxl"} <= _source.packages_of(files).keys()


def test_the_unscented_filter_equals_the_posterior_where_that_is_normal():
    sensor, variance = kp.Sensor(0.76, 2.996, 1), 1e-3
    records = kp.simulate(sensor, 1, 30, 0.005, 6, seed=1)
    ukf = UserFunction("filter", f"{EXAMPLE}:ukf")(records, sensor, (1, 1.02), [30], variance)
    normal = {"prior_density": lambda omega: np.exp(-((omega - 1.01) ** 2) / (2 * variance))}
    exact = [kp.posterior(kp.Records(dy, 0.005), sensor, PRIOR, **normal).mean for dy in records.dy]
    assert np.abs(ukf[:, 0] - exact).max() < 0.15 * np.abs(np.subtract(exact, 1.01)).max()


def test_each_file_has_its_own_neighbours_as_they_are_now(tmp_path):
    def share(folder, value):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "rules.py").write_text(
            "def f():\n    import nearby\n    return nearby.A"
        )
        (tmp_path / folder / "nearby.py").write_text(f"A = {value}")
        return UserFunction("update rule", f"{tmp_path}/{folder}/rules.py:f")()

    assert [share("a", 1), share("b", 2), share("a", 1), share("a", 3)] == [1, 2, 1, 3]
