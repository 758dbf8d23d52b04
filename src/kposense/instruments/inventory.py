"""Some files, read, and the signal that is chosen from them and pooled."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kposense._checks import InputError
from kposense._progress import counted
from kposense.instruments import folder
from kposense.instruments.choice import Parts, choose, listed, natural_order, the_only_signal
from kposense.instruments.contents import Channel, Contents, joined, same_step
from kposense.instruments.errors import Unreadable, naming_source
from kposense.instruments.files import read_file
from kposense.instruments.labels import volts_in
from kposense.instruments.options import Options
from kposense.instruments.quadratures import paired
from kposense.traces import Samples

NOTHING_TO_CONJUGATE = "the samples are real, so there is no Q for conjugate to flip"

Picked = list[tuple[Contents, Channel]]


@dataclass(frozen=True, eq=False)
class Signal:
    """What was chosen, with the records of every file.

    Attributes:
        parts: one channel, or I and Q.
        records: those of the channel, or I + iQ.
        names: a label for each record.
    """

    parts: list[Channel]
    records: list[Samples]
    name: str
    names: tuple[str, ...]
    warnings: tuple[str, ...]
    stored: dict[str, Any] | None


class Inventory:
    """Every file with all its channels.

    Attributes:
        channels: those from which the user chooses.
        by_file: whether the files are of different channels, and not records of the same ones.
    """

    def __init__(self, paths: folder.Paths, options: Options) -> None:
        self.options = options
        self._groups, self.warnings = folder.list_files(paths, raw=bool(options.dtype))
        self.files = [file for group in self._groups for file in self._read(group)]
        self.by_file = folder.name_channels(self.files)
        self.channels = self.files[0].channels
        if self.by_file:
            ordered = sorted(self.files, key=lambda file: natural_order(file.channels[0].name))
            self.channels = list({c.name: c for f in ordered for c in f.channels}.values())

    def _read(self, paths: list[Path]) -> list[Contents]:
        """The files of a folder, without its spectra if it has traces."""
        each = counted(paths, "opening", "files", len(paths)) if len(paths) > 1 else paths
        files = [read_file(path, self.options) for path in each]
        spectra = [file.path.name for file in files if file.channels[0].sweep]
        if self.options.spectrum or len(spectra) in (0, len(files)):
            return files
        self.warnings.append(f"{paths[0].parent}: left out as spectra: {listed(spectra)}")
        return [file for file in files if not file.channels[0].sweep]

    def signal(self, *, in_volts: bool = True) -> Signal:
        """The signal that the options choose."""
        if self.options.iq is None:
            return self.pooled(self.pick(self.options.channel), in_volts=in_volts)
        i, q = (self.pick(wanted) for wanted in self.options.iq)
        if i[1:] or q[1:]:
            raise InputError("iq takes two real channels, but one of these is complex itself")
        if {r for _, c in i[0] for r in c.records} & {r for _, c in q[0] for r in c.records}:
            raise InputError(f"iq names the channel {i[0][0][1].name!r} twice, but needs two")
        return self.pooled(i + q, in_volts=in_volts)

    def pick(self, wanted: str | None) -> list[Picked]:
        """The wanted channel of each file that has it; or I of each, and then Q of each."""
        if self.by_file:
            with naming_source(f"{self.files[0].path} and the files beside it"):
                names = [{c.name for c in part} for part in self._choose(None, wanted)]
            found = [[[c for c in f.channels if c.name in n] for n in names] for f in self.files]
        else:
            found = []
            for file in self.files:
                with naming_source(file.path):
                    found.append(self._choose(file, wanted))
        counts = {len(parts): file.path for file, parts in zip(self.files, found, strict=True)}
        if len(counts) > 1:
            raise InputError(f"{counts[2]} holds complex samples, but {counts[1]} does not")
        return [
            [
                (file, _joined(file, each, wanted))
                for file, each in zip(self.files, part, strict=True)
                if each
            ]
            for part in zip(*found, strict=True)
        ]

    def _choose(self, file: Contents | None, wanted: str | None) -> Parts:
        channels, left_out = (file.channels, file.left_out) if file else (self.channels, [])
        if wanted is not None:
            return choose(channels, left_out, wanted)
        pool = file is not None and file.one_signal
        return the_only_signal(channels, left_out, spectrum=bool(self.options.spectrum), pool=pool)

    def pooled(self, picked: list[Picked], *, in_volts: bool) -> Signal:
        """The records of every file together. `in_volts` turns millivolts into volts."""
        warnings, parts = list(self.warnings), []
        for part in picked:
            if in_volts or len({channel.unit for _, channel in part}) > 1:
                part = [(file, _in_volts(channel)) for file, channel in part]
            parts.append(_pooled(part, self.options))
            warnings += self._unlike(part)
        first, conjugate = picked[0][0][0], self.options.conjugate
        records: list[Samples] = [*parts[0].records]
        name = parts[0].name
        if parts[1:]:
            with naming_source(first.path):
                records = [*paired(parts[0], parts[1], conjugate)]
            name += f" {'-' if conjugate else '+'} i {parts[1].name}"
            warnings += folder.unpaired_names(*([file.path for file, _ in p] for p in picked))
        elif conjugate:
            warnings.append(NOTHING_TO_CONJUGATE)
        names = tuple(
            f"{file.path}, record {k}" if found.records[1:2] else str(file.path)
            for file, found in picked[0]
            for k in range(1, len(found.records) + 1)
        )
        warnings += [warning for part in picked for file, _ in part for warning in file.warnings]
        return Signal(parts, records, name, names, tuple(dict.fromkeys(warnings)), first.stored)

    def _unlike(self, picked: Picked) -> list[str]:
        """Warnings that the pooled files may hold different signals."""
        if len(picked) < 2:
            return []
        used, (file, channel) = {file.path for file, _ in picked}, picked[0]
        folders = ([path for path in group if path in used] for group in self._groups)
        warnings = [warning for paths in folders for warning in folder.unlike_names(paths)]
        return warnings + ([] if file.stored or channel.sweep else folder.unlike_statistics(picked))


def _joined(file: Contents, channels: list[Channel], wanted: str | None) -> Channel:
    if len(channels) == 1:
        return channels[0]
    with naming_source(file.path):
        whole = joined([_in_volts(channel) for channel in channels])
    return replace(whole, name="/".join(filter(None, (wanted, whole.quadrature))))


def _pooled(picked: Picked, options: Options) -> Channel:
    """One channel with the records of every file, which must belong together."""
    (first, reference), dt = picked[0], options.dt
    for file, found in picked:
        both = f"{first.path} and {file.path}"
        if (file.stored is None) != (first.stored is None):
            raise InputError(f"{both} mix simulated dy with measured traces")
        if file.stored and first.stored and file.stored["start"] != first.stored["start"]:
            raise InputError(f"{both} start in different states")
        if (found.sweep is None) != (reference.sweep is None):
            raise InputError(f"of {both}, one holds a spectrum and the other a trace")
        if found.name != reference.name:
            file.warn(
                f"its channel is {found.name!r}, but that of {first.path} is {reference.name!r}"
            )
        if dt is None and not same_step(found.dt, reference.dt):
            steps = [f"a step of {c.dt:g} s" if c.dt else "no step" for c in (reference, found)]
            raise InputError(f"{first.path} has {steps[0]}, but {file.path} has {steps[1]}")
        if dt is not None and found.dt and not same_step(found.dt, dt):
            file.warn(f"its own step is {found.dt:g} s, but the given {dt:g} s is used")
    if reference.sweep:
        if dt is not None:
            first.warn("it holds a spectrum, which has no step, so the given one is not used")
        dt = None
    with naming_source(f"{first.path} with the other files" if picked[1:] else first.path):
        if options.spectrum and not reference.sweep:
            raise Unreadable(f"{reference.name!r} is a trace against time, and no spectrum")
        whole = joined([replace(found, dt=dt or reference.dt) for _, found in picked])
        whole.check_size()
    return whole


def _in_volts(channel: Channel) -> Channel:
    """Millivolts as volts, so that a pump-off trace on another range shares the scale."""
    if (size := volts_in(channel.unit)) in (None, 1.0) or channel.sweep:
        return channel
    scale = partial(np.multiply, size, dtype=float)
    return replace(channel, records=[record.map(scale) for record in channel.records], unit="V")
