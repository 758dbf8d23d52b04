"""Names stay names in a settings file, and what cannot be read is one line."""

import pytest

from kposense import InputError
from kposense._yaml import load_yaml


def test_names_are_kept_as_typed(save):
    path = save("channel: off\npump-off: [0200, no]\niq: [1, 2]\ntime:\nmirror: on\n", "a.yaml")
    expected = {"channel": "off", "pump-off": ["0200", "no"], "iq": [1, 2], "time": None}
    assert load_yaml(path) == expected | {"mirror": True}


@pytest.mark.parametrize(
    "value", ["[" * 600, "!!bool x", '!!int ""', "!!map [1]", "!!timestamp x"], ids=range(5)
)
def test_odd_values_are_refused(value, save):
    with pytest.raises(InputError, match=r"a\.yaml"):
        load_yaml(save(f"kappa: {value}", "a.yaml"))
