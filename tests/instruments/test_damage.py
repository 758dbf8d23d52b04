"""A cut or altered file gives data or one line, and never claims memory by its header alone."""

import tracemalloc

import pytest
from damaged_files import KINDS, outcome, sound
from hypothesis import given, settings
from hypothesis import strategies as st

EXTREMES = [b"\xff\xff\xff\x7f", b"\xff" * 8, bytes(4), b"\0\0\0\x40", b"9e999", b'"', b"\n", b","]
CHANGES = st.tuples(st.floats(0, 1), st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=4))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "trace.bin"


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(changes=st.lists(CHANGES, max_size=4), kept=st.just(1) | st.floats(0, 1))
def test_any_damage(kind, path, changes, kept):
    data = bytearray(sound(kind, path))
    for share, new in changes:
        at = int(share * len(data))
        data[at : at + len(new)] = new
    count = outcome(kind, path, data[: int(kept * len(data))])
    assert count > 0 or changes or kept < 1


@pytest.mark.parametrize("kind", ["lecroy", "keysight", "tektronix", "wav", "npy"])
def test_no_field_of_a_header_can_claim_more_than_the_file_holds(kind, path):
    data = sound(kind, path)
    outcome(kind, path, data)
    tracemalloc.start()
    counts = [
        outcome(kind, path, data[:at] + b"\x70" + data[at + 1 :])
        for at in range(min(len(data), 900))
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert min(counts) == 0 < max(counts) <= len(data)
    assert peak < 5e6


@pytest.mark.parametrize("kind", ["lecroy", "keysight", "wav", "npy"])
def test_every_cut_is_refused(kind, path):
    data = sound(kind, path)
    assert not any(outcome(kind, path, data[:end]) for end in range(20, len(data), 3))


@pytest.mark.parametrize(("at", "byte"), [(176, 14), (177, 1), (145, 8)])
def test_damage_on_which_scipy_would_crash(at, byte, path):
    """The type of the first array's numbers, or the flag that they have an imaginary part."""
    data = bytearray(sound("mat", path))
    data[at] = byte
    assert outcome("mat", path, data) == 0
