"""The window of a measured study that tracks its frequency."""

from kposense.lab.units import parse_time


def window_of(track: bool | str | float) -> float | None:
    """The seconds that the key `track` asks for, or None if the window is to be chosen."""
    return None if track is True else parse_time(track, "the window of `track`")
