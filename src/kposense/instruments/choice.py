"""Which channel the user means. Where that is unclear, the options are named."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from kposense.instruments.contents import Channel, LeftOut
from kposense.instruments.errors import Unreadable

Parts = list[list[Channel]]  # the channels to pool; or those of I, and then those of Q

_SHOWN = 12


def of_one_kind(channels: list[Channel], spectrum: bool) -> list[Channel]:
    """The traces, unless there are none or a `spectrum` is asked for."""
    spectra = [channel for channel in channels if channel.sweep]
    if spectrum and not spectra:
        raise Unreadable("it has a time axis in seconds, so it holds a trace and no spectrum")
    return spectra if spectrum else [c for c in channels if not c.sweep] or spectra


def complex_pairs(channels: list[Channel]) -> dict[str, tuple[Channel, Channel]]:
    """I and Q of each signal that is stored as complex samples, by that signal's name."""
    pairs = [(i, q) for i, q in pairwise(channels) if (i.quadrature, q.quadrature) == ("I", "Q")]
    return {i.name.rpartition("/")[0]: (i, q) for i, q in pairs}


def the_only_signal(
    every: list[Channel], left_out: Sequence[LeftOut], *, spectrum: bool, pool: bool
) -> Parts:
    """The one real or complex signal, or all the complex ones if they are to `pool`."""
    channels = of_one_kind(every, spectrum)
    length = max(len(channel.records[0]) for channel in channels)
    for part in left_out:
        if part.length >= length / 2:  # it may be the one that is meant
            raise Unreadable(
                f"{part.name!r} cannot be read, since {part.cause}; to read "
                f"{_options(every, channels, 'or')} instead, say so with --channel"
            )
    if len(channels) == 1:
        return [channels]
    pairs = complex_pairs(channels)
    if 2 * len(pairs) == len(channels) and (pool or len(pairs) == 1):
        return _parts(list(pairs.values()))
    if channels[0].sweep and len(swept := [c for c in channels if not _is_blank(c)]) == 1:
        return [swept]
    others = ", two as I and Q with --iq, or pool records of one signal with a pattern like '*'"
    if names := [name for name in pairs if name]:
        others = f", or both parts of a complex one, as in --channel {names[0]!r}"
    raise Unreadable(
        f"it has {len(channels)} channels, {_options(every, channels)}; choose one with --channel"
        + others * (not channels[0].sweep)
    )


def choose(channels: list[Channel], left_out: Sequence[LeftOut], wanted: str) -> Parts:
    """The one signal that `wanted` names or numbers, or all that match it if it has a `*`."""
    if not (found := _by_name(channels, wanted)):
        for part in left_out:
            odd = [Channel(part.name, [], None)]
            if _by_name(odd, wanted) or (wanted.isdigit() and _ends_in(part.name, wanted)):
                raise Unreadable(f"{part.name!r} cannot be read, since {part.cause}")
    found = found or _by_number(channels, wanted)
    if len(found) > 1:
        raise Unreadable(
            f"channel {wanted!r} may mean {_options(channels, found, 'or')}; say which"
        )
    if found:
        return [found]
    pairs = complex_pairs(channels)
    if len(named := _by_name([replace(i, name=n) for n, (i, _) in pairs.items()], wanted)) == 1:
        return _parts([pairs[named[0].name]])
    if not (found := _by_pattern(channels, wanted)):
        raise Unreadable(f"it has no channel {wanted!r}, only {_options(channels)}")
    whole = [pair for pair in pairs.values() if pair[0] in found and pair[1] in found]
    if 2 * len(whole) == len(found):
        return _parts(whole)
    if len({channel.quadrature or _leaf(channel) for channel in found} & {"I", "Q"}) > 1:
        raise Unreadable(f"channel {wanted!r} takes in both I and Q; name them with --iq")
    return [found]


def natural_order(name: str) -> list[str]:
    """A key that sorts shot2 before shot10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower()), name]


def listed(names: list[str], word: str = "and") -> str:
    """Some names in a sentence, and how many more there are."""
    if len(names) > _SHOWN:
        names = [*names[:_SHOWN], f"{len(names) - _SHOWN:,} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else names[0]


def _parts(pairs: list[tuple[Channel, Channel]]) -> Parts:
    return [[i for i, _ in pairs], [q for _, q in pairs]]


def _is_blank(channel: Channel) -> bool:
    """Whether it is a trace of an analyser that was never swept, and so holds one value."""
    values = channel.records[0][:]
    return bool((values == values[0]).all())


def _by_pattern(channels: list[Channel], wanted: str) -> list[Channel]:
    pattern = re.compile(".*".join(map(re.escape, wanted.split("*"))), re.IGNORECASE)
    found = [channel for channel in channels if pattern.fullmatch(channel.name)]
    is_counted = len({re.sub(r"\d+", "", channel.name) for channel in found}) == 1
    return sorted(found, key=lambda c: natural_order(c.name)) if is_counted else found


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
        if place == int(wanted.lstrip("#")) or _ends_in(channel.name, wanted)
    ]


def _ends_in(name: str, number: str) -> bool:
    return bool(re.search(rf"\D0*{re.escape(number)}$", name))


def _options(channels: list[Channel], among: list[Channel] | None = None, word: str = "and") -> str:
    places = enumerate(channels, 1)
    return listed([f"#{k} {c.name!r}" for k, c in places if among is None or c in among], word)
