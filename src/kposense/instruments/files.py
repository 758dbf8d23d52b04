"""Which reader a file needs, by its first bytes, and what that reader finds."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from kposense.instruments.choice import listed
from kposense.instruments.contents import Contents
from kposense.instruments.errors import Unreadable, load, naming_source
from kposense.instruments.options import Options
from kposense.instruments.stamp import FileStamp

BINARY_SUFFIXES = {".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc", ".mat", ".tdms", ".parquet"}

_SIGNATURES = {
    rb"\x93NUMPY|PK\x03\x04|PK\x05\x06": "npy",
    rb"\x89HDF|MATLAB 7\.3": "hdf5",
    rb"MATLAB 5": "mat",
    rb"TDSm": "tdms",
    rb"PAR1": "parquet",
    rb"(?:.{0,60}#\d+)?WAVEDESC\0": "lecroy",
    rb"[AR]G(?:01|03|10).{4,10}\0\0": "keysight",
    rb"(?:\x0f\x0f|\xf0\xf0):WFM#": "tektronix",
    rb"(?:RIFF|RIFX|RF64|BW64).{4}WAVE": "wav",
    rb"(?:.{512}|.{1024}|.{2048})\x89HDF": "hdf5",
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "it is a pickle, which is never loaded; save it as NPY or NPZ",
    rb"CDF[\x01\x02\x05]": "it is classic netCDF; save it as netCDF-4",
    rb"\x1f\x8b": "it is compressed with gzip; unpack it first",
    rb"\xd0\xcf\x11\xe0": "it is an old Excel workbook; save it as CSV, or a sample sheet as .xlsx",
}
_SHOWN = 5  # causes for which parts are left out


def read_file(path: Path, options: Options) -> Contents:
    """All the channels of one file: its traces, and then its spectra."""
    with naming_source(path), np.errstate(all="ignore"):
        if not path.is_file() and path.exists():
            raise Unreadable("it is a pipe or a device; save its content to a file first")
        contents = Contents(path, FileStamp.of(path), options)
        load(f"kposense.instruments.{_reader_of(contents)}").read(contents)
        _check_named_time(contents)
        _report_left_out(contents)
    seen: Counter[str] = Counter()
    for k, channel in enumerate(contents.channels):
        seen[channel.name] += 1
        if seen[channel.name] > 1:
            contents.channels[k] = replace(channel, name=f"{channel.name} ({seen[channel.name]})")
    contents.channels.sort(key=lambda channel: channel.sweep is not None)
    return contents


def _reader_of(contents: Contents) -> str:
    with contents.source.path.open("rb") as file:
        start = file.read(2056)
    marked = (name for mark, name in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    reader = next((f"formats.{name}" for name in marked), None)
    if contents.options.dtype:
        if reader is None and not _is_text(start):
            return "formats.raw"
        contents.warn("it is no file of raw samples, so the given dtype is not used")
    if reader:
        return reader
    for signature, cause in _REFUSED.items():
        if re.match(signature, start):
            raise Unreadable(cause)
    if (suffix := contents.path.suffix.lower()) in BINARY_SUFFIXES and not start:
        raise Unreadable("it is empty")
    is_old_mat = suffix == ".mat" and b"\0" in start[:4]  # version 4 has no mark
    return "formats.mat" if is_old_mat else "text.reader"


def _is_text(start: bytes) -> bool:
    """Whether these are lines of printable characters, as no digitiser's codes are."""
    return b"\n" in start and not re.search(rb"[\0-\x08\x0e-\x1f\x7f]", start)


def _check_named_time(contents: Contents) -> None:
    wanted = contents.options.time
    if wanted in (None, "none") or contents.has_named_time:
        return
    names = [repr(name) for name in dict.fromkeys(contents.column_names) if name]
    if contents.column_names[1:]:
        others = f"only {listed(names)}" if names else "and names none; give its number"
        raise Unreadable(f"it has no column {wanted!r} to take for the time, {others}")
    contents.warn(f"it has no column beside its signal, so none is the time {wanted!r}")


def _report_left_out(contents: Contents) -> None:
    """Warn of each cause, or refuse the file with the weightiest if nothing else is in it."""
    if not contents.channels:
        if contents.left_out:
            raise Unreadable(max(contents.left_out, key=lambda part: part.length).cause)
        raise Unreadable("it holds no signal: no column or array of numbers but times")
    names: dict[str, list[str]] = {}
    for part in contents.left_out:
        names.setdefault(part.cause, []).append(repr(part.name))
    for cause, each in list(names.items())[:_SHOWN]:
        contents.warn(f"{listed(each)} {'are' if each[1:] else 'is'} left out: {cause}")
    if rest := [name for each in list(names.values())[_SHOWN:] for name in each]:
        contents.warn(f"also left out: {listed(rest)}")
