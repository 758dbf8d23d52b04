"""Which channel the user means. Where that is unclear, the options are named."""

import re

from kposense.instruments.contents import Channel, Unreadable

_SHOWN = 12


def choose(channels: list[Channel], wanted: str | None) -> list[Channel]:
    """The one channel that `wanted` names or numbers, or all that match it if it has a `*`."""
    if wanted is None:
        if len(channels) == 1:
            return channels
        pooling = ", or pool records of one signal with a pattern such as '*'"
        raise Unreadable(
            f"it has {len(channels)} channels, {_options(channels)}; choose one with --channel"
            + ("" if any(channel.quadrature for channel in channels) else pooling)
        )
    found = _by_name(channels, wanted) or _by_number(channels, wanted)
    if len(found) > 1:
        raise Unreadable(
            f"channel {wanted!r} may mean {_options(channels, found, 'or')}; say which"
        )
    if not found and "*" in wanted:
        pattern = re.compile(".*".join(map(re.escape, wanted.split("*"))), re.IGNORECASE)
        found = [channel for channel in channels if pattern.fullmatch(channel.name)]
        if len({channel.quadrature or _leaf(channel) for channel in found} & {"I", "Q"}) > 1:
            raise Unreadable(f"channel {wanted!r} takes in both I and Q, which are two signals")
    if not found:
        raise Unreadable(f"it has no channel {wanted!r}, only {_options(channels)}")
    return found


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
