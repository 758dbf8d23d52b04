"""Which channel the user means. Where that is unclear, the options are named."""

import re
from dataclasses import replace
from itertools import pairwise

from kposense.instruments.contents import Channel, Unreadable

_SHOWN = 12


def complex_pairs(channels: list[Channel]) -> dict[str, tuple[Channel, Channel]]:
    """I and Q of each signal that is stored as complex samples, by that signal's name."""
    pairs = [(i, q) for i, q in pairwise(channels) if (i.quadrature, q.quadrature) == ("I", "Q")]
    return {i.name.rpartition("/")[0]: (i, q) for i, q in pairs}


def choose_complex(channels: list[Channel], wanted: str | None) -> list[tuple[Channel, Channel]]:
    """The complex signals that are meant, or none if a real channel may be."""
    pairs = complex_pairs(channels)
    if wanted is None:
        return list(pairs.values()) if len(channels) == 2 else []
    if _by_name(channels, wanted) or _by_number(channels, wanted):
        return []
    if "*" in wanted:
        found = _by_pattern(channels, wanted)
        whole = [pair for pair in pairs.values() if set(pair) <= set(found)]
        return whole if 2 * len(whole) == len(found) else []
    named = _by_name([replace(i, name=name) for name, (i, _) in pairs.items()], wanted)
    return [pairs[named[0].name]] if len(named) == 1 else []


def choose(channels: list[Channel], wanted: str | None) -> list[Channel]:
    """The one channel that `wanted` names or numbers, or all that match it if it has a `*`."""
    if wanted is None:
        if len(channels) == 1:
            return channels
        others = ", two as I and Q with --iq, or pool records of one signal with a pattern like '*'"
        if names := [name for name in complex_pairs(channels) if name]:
            others = f", or both parts of a complex one, as in --channel {names[0]!r}"
        raise Unreadable(
            f"it has {len(channels)} channels, {_options(channels)}; "
            f"choose one with --channel{others}"
        )
    found = _by_name(channels, wanted) or _by_number(channels, wanted)
    if len(found) > 1:
        raise Unreadable(
            f"channel {wanted!r} may mean {_options(channels, found, 'or')}; say which"
        )
    if not found and "*" in wanted:
        found = _by_pattern(channels, wanted)
        if len({channel.quadrature or _leaf(channel) for channel in found} & {"I", "Q"}) > 1:
            raise Unreadable(f"channel {wanted!r} takes in both I and Q; name them with --iq")
    if not found:
        raise Unreadable(f"it has no channel {wanted!r}, only {_options(channels)}")
    return found


def _by_pattern(channels: list[Channel], wanted: str) -> list[Channel]:
    pattern = re.compile(".*".join(map(re.escape, wanted.split("*"))), re.IGNORECASE)
    return [channel for channel in channels if pattern.fullmatch(channel.name)]


def _leaf(channel: Channel) -> str:
    return channel.name.rpartition("/")[2].upper()


def _by_name(channels: list[Channel], wanted: str) -> list[Channel]:
    def loose(name: str) -> str:
        return re.sub(r"[\s()\[\]]", "", name).casefold()

    if exact := [channel for channel in channels if channel.name == wanted]:
        return exact
    close = [c for c in channels if loose(wanted) in (loose(c.name), loose(c.name + c.unit))]
    inner = [c for c in channels if loose(f"/{c.name}").endswith(loose(f"/{wanted.lstrip('/')}"))]
    return close or inner


def _by_number(channels: list[Channel], wanted: str) -> list[Channel]:
    """By place, from 1. A bare number also fits a name that ends in it, such as CH2."""
    if not re.fullmatch("#?[0-9]{1,9}", wanted):
        return []
    return [
        channel
        for place, channel in enumerate(channels, 1)
        if place == int(wanted.lstrip("#")) or re.search(rf"\D0*{wanted}$", channel.name)
    ]


def _options(channels: list[Channel], among: list[Channel] | None = None, word: str = "and") -> str:
    names = [
        f"#{place} {channel.name!r}"
        for place, channel in enumerate(channels, 1)
        if among is None or channel in among
    ]
    if len(names) > _SHOWN:
        names[_SHOWN:] = [f"{len(names) - _SHOWN} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else names[0]
