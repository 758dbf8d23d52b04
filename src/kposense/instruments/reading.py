"""From the names of files to one channel of traces."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from kposense._checks import InputError
from kposense.instruments.choice import choose, choose_complex, complex_pairs
from kposense.instruments.contents import (
    Channel,
    Contents,
    Unreadable,
    joined,
    naming_source,
    same_step,
)
from kposense.instruments.files import Paths, list_files, read_file
from kposense.instruments.labels import volts_in
from kposense.instruments.options import Options
from kposense.instruments.quadratures import paired
from kposense.traces import Samples, Traces

NOTHING_TO_CONJUGATE = "the samples are real, so there is no Q for conjugate to flip"
Picked = list[tuple[Contents, Channel]]

_CHANNEL_IN_NAME = re.compile(r"^C\d(?=\D)|(?<![A-Za-z])(?i:ch(?:an(?:nel)?)?)_?\d(?!\d)")


def read_traces(
    paths: Paths,
    *,
    channel: str | int | None = None,
    dt: float | None = None,
    iq: tuple[str | int, str | int] | None = None,
    conjugate: bool = False,
) -> Traces:
    """Read one channel, or two as I + iQ, from files or folders. docs/files.md has the formats.

    Args:
        paths: a file, a folder, or a list of either. Their records are pooled.
        channel: a name, a number counted from 1, or a pattern with `*` whose matches are pooled
            as records. Needed only where there are several.
        dt: the step in seconds, for files that give none. It overrides theirs, with a warning.
        iq: the two channels that are I and Q, each given as `channel` is. Complex samples, and
            arrays shaped (records, samples, 2), are read as I + iQ without it.
        conjugate: give I − iQ, for a mixer that is wired the other way.

    Returns:
        `Traces`, which `estimate` takes, with the `records`, their step `dt` and their `names`, the
        `channel`, and `warnings` about the files. `records[j][a:b]` is an array of float64, or of
        complex128 for I + iQ, which may be read from disk only then. NaN marks a gap.

    Raises:
        InputError: if a file cannot be read, or can be read in more than one way.

    Example:
        >>> import kposense as kp
        >>> import numpy as np
        >>> time = np.arange(1000) * 2e-9
        >>> columns = np.column_stack([time, np.sin(1e8 * time), np.cos(1e8 * time)])
        >>> np.savetxt("scope.csv", columns, delimiter=",", header="Time (s),CH1 (V),CH2 (V)")
        >>> traces = kp.read_traces("scope.csv", channel="CH2")
        >>> f"{traces.dt:g} s", len(traces.records), traces.records[0][:2].round(2).tolist()
        ('2e-09 s', 1, [1.0, 0.98])
        >>> kp.read_traces("scope.csv", iq=("CH2", "CH1")).records[0][:2].round(2).tolist()
        [(1+0j), (0.98+0.2j)]
    """
    given = {"channel": channel, "dt": dt, "iq": iq, "conjugate": conjugate}
    return read(paths, Options.of(given))


def read(paths: Paths, options: Options) -> Traces:
    """As `read_traces`, with its options in one value."""
    files, warnings = survey(paths, options)
    parts = pick_parts(files, options)
    chosen = [pooled([(f, _in_volts(found)) for f, found in part], options.dt) for part in parts]
    records: list[Samples] = [*chosen[0].records]
    name = chosen[0].name
    if chosen[1:]:
        with naming_source(files[0].path):
            records = [*paired(chosen[0], chosen[1], options.conjugate)]
        name = complex_name(chosen[0], chosen[1], options.conjugate)
    elif options.conjugate:
        warnings.append(NOTHING_TO_CONJUGATE)
    names = [
        f"{file.path}, record {k}" if len(found.records) > 1 else str(file.path)
        for file, found in parts[0]
        for k in range(1, len(found.records) + 1)
    ]
    warnings += [warning for part in parts for file, _ in part for warning in file.warnings]
    stored = parts[0][0][0].stored
    return Traces(records, chosen[0].dt, tuple(names), name, tuple(dict.fromkeys(warnings)), stored)


def complex_name(i: Channel, q: Channel, conjugate: bool) -> str:
    """How two channels are put together, such as "CH1 + i CH2"."""
    return f"{i.name} {'-' if conjugate else '+'} i {q.name}"


def survey(paths: Paths, options: Options) -> tuple[list[Contents], list[str]]:
    """Every file with all its channels, and warnings about what was left out."""
    names, warnings = list_files(paths)
    files = [read_file(path, options.dt) for path in names]
    _name_by_file(files)
    return files, warnings


def pick_parts(files: list[Contents], options: Options) -> list[Picked]:
    """The wanted channel of each file; or I of each, and then Q of each."""
    if options.iq:
        i, q = (pick(files, wanted) for wanted in options.iq)
        if {r for _, found in i for r in found.records} & {r for _, c in q for r in c.records}:
            raise InputError(f"iq names the channel {i[0][1].name!r} twice, but needs two")
        return [i, q]
    return pick_complex(files, options.channel) or [pick(files, options.channel)]


def pick_complex(files: list[Contents], wanted: str | None) -> list[Picked]:
    """I and Q of each file, if the wanted signal is stored as complex samples."""
    parts: list[Picked] = [[], []]
    for file in files:
        pairs = choose_complex(file.channels, wanted)
        if wanted is None and file.one_signal:
            pairs = list(complex_pairs(file.channels).values())
        with naming_source(file.path):
            for part, channels in zip(parts, zip(*pairs, strict=True), strict=False):
                part.append((file, joined(list(channels))))
    if 0 < len(parts[0]) < len(files):
        found = {file.path for file, _ in parts[0]}
        other = next(file for file in files if file.path not in found)
        raise InputError(f"{parts[0][0][0].path} holds complex samples, but {other.path} does not")
    return parts if parts[0] else []


def pick(files: list[Contents], wanted: str | None) -> Picked:
    """The wanted channel of each file. Where a scope saves a file a channel, only its files."""
    if one_each := channels_by_file(files):
        with naming_source(f"{files[0].path} and the files beside it"):
            name = choose(one_each, wanted)
            if len(name) > 1:
                raise Unreadable(f"channel {wanted!r} takes in several of the scope's channels")
        return [(file, file.channels[0]) for file in files if file.channels[0].name == name[0].name]
    picked = []
    for file in files:
        with naming_source(file.path):
            found = choose(file.channels, wanted)
            whole = joined([_in_volts(each) for each in found]) if found[1:] else found[0]
        picked.append((file, replace(whole, name=wanted) if wanted and found[1:] else whole))
    return picked


def channels_by_file(files: list[Contents]) -> list[Channel]:
    """The channels of files that hold one each, if they are different inputs of a scope."""
    firsts = {file.channels[0].name: file.channels[0] for file in files}
    numbered = all(re.fullmatch(r"(?i)(?:c|ch|chan|channel)?[ _]?\d", name) for name in firsts)
    if len(firsts) > 1 and numbered and all(len(file.channels) == 1 for file in files):
        return [firsts[name] for name in sorted(firsts)]
    return []


def pooled(picked: list[tuple[Contents, Channel]], dt: float | None) -> Channel:
    """One channel with the records of every file, which must belong together."""
    first, reference = picked[0]
    for file, found in picked:
        if (file.stored is None) != (first.stored is None):
            raise InputError(f"{first.path} and {file.path} mix simulated dy with measured traces")
        if file.stored and first.stored and file.stored["start"] != first.stored["start"]:
            raise InputError(f"{first.path} and {file.path} start in different states")
        if found.name != reference.name:
            file.warn(
                f"its channel is {found.name!r}, but that of {first.path} is {reference.name!r}"
            )
        if dt is None and not same_step(found.dt, reference.dt):
            steps = [f"a step of {c.dt:g} s" if c.dt else "no step" for c in (reference, found)]
            raise InputError(f"{first.path} has {steps[0]}, but {file.path} has {steps[1]}")
        if dt is not None and found.dt and not same_step(found.dt, dt):
            file.warn(f"its own step is {found.dt:g} s, but the given {dt:g} s is used")
    whole = joined([replace(found, dt=dt or reference.dt) for _, found in picked])
    with naming_source(f"{first.path} with the other files"):
        whole.check_size()
    return whole


def _in_volts(channel: Channel) -> Channel:
    """Millivolts as volts, so that a pump-off trace on another range shares the scale."""
    if (size := volts_in(channel.unit)) in (None, 1.0):
        return channel
    scale = partial(np.multiply, size, dtype=float)
    return replace(channel, records=[record.map(scale) for record in channel.records], unit="V")


def _name_by_file(files: list[Contents]) -> None:
    """Name channels after their files, where only those tell C1Trace.txt from C2Trace.txt."""
    marks = [_CHANNEL_IN_NAME.search(file.path.stem) for file in files]
    names = [mark[0].upper() for mark in marks if mark]
    if len(names) == len(files) and len(set(names)) > 1 and not any(f.channels[1:] for f in files):
        for file, name in zip(files, names, strict=True):
            file.channels[0] = replace(file.channels[0], name=name)
