"""Which files a path stands for, and which reader each of them needs."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from kposense._checks import InputError
from kposense.instruments.contents import MAX_RECORDS, Contents, Unreadable, naming_source, within
from kposense.instruments.text_header import companion_of

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npy",
    b"PK\x05\x06": "npy",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB 5": "mat",
    b"TDSm": "tdms",
    b"PAR1": "parquet",
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "it is a pickle, which is never loaded; save it as NPY or NPZ",
    rb"CDF[\x01\x02\x05]": "it is classic netCDF; save it as netCDF-4",
    rb"\x1f\x8b": "it is compressed with gzip; unpack it first",
}
_BINARY = {".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc", ".mat", ".tdms", ".parquet"}
_SUFFIXES = _BINARY | {".csv", ".tsv", ".txt", ".dat", ".asc"}


def list_files(paths: Paths) -> tuple[list[Path], list[str]]:
    """The files, with those of a folder in natural order, and warnings about any left out."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(given, Sequence) or not all(isinstance(p, str | os.PathLike) for p in given):
        raise InputError(f"traces need a path or a list of paths, not {type(paths).__name__}")
    if not given or not all(map(os.fspath, given)):
        raise InputError("no file of traces was given")
    files: list[Path] = []
    warnings: list[str] = []
    for path in (Path(each).expanduser() for each in given):
        with naming_source(path):
            files += _in_folder(path, warnings) if path.is_dir() else [path]
    for file, count in Counter(map(os.path.realpath, files)).items():
        if count > 1:
            raise InputError(f"{file} is given twice, which would count its samples twice")
    return files, warnings


def read_file(path: Path, given_dt: float | None = None) -> Contents:
    """All the channels of one file, whose format is told from its first bytes."""
    contents = Contents(path, given_dt)
    with naming_source(path):
        import_module(f"kposense.instruments.{_reader_of(path)}").read(contents)
        if not contents.channels:
            raise Unreadable("it holds no signal: no column or array of numbers but times")
    seen: Counter[str] = Counter()
    for k, channel in enumerate(contents.channels):
        seen[channel.name] += 1
        if seen[channel.name] > 1:
            contents.channels[k] = replace(channel, name=f"{channel.name} ({seen[channel.name]})")
    return contents


def _in_folder(folder: Path, warnings: list[str]) -> list[Path]:
    entries = [entry for entry in folder.iterdir() if entry.name[0] not in ".~"]
    within(len(entries), MAX_RECORDS, "files")
    files = {entry for entry in entries if entry.suffix.lower() in _SUFFIXES and entry.is_file()}
    files -= {file for file in files if file.stem.lower() in ("readme", "notes")}
    if not files:
        raise Unreadable(f"the folder holds no file that ends in {', '.join(sorted(_SUFFIXES))}")
    others = sorted(e.name for e in set(entries) - files if e.suffix != ".tdms_index")
    if others:
        more = f" and {len(others) - 3:,} more" * (len(others) > 3)
        warnings.append(f"{folder}: not read as traces: {', '.join(others[:3])}{more}")
    return sorted(files - set(map(companion_of, files)), key=_natural_order)


def _natural_order(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.lower()), path.name]


def _reader_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise Unreadable("it is a pipe or a device; save its content to a file first")
    with path.open("rb") as file:
        start = file.read(2056)
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if any(start[offset:].startswith(b"\x89HDF") for offset in (512, 1024, 2048)):
        return "hdf5"
    for signature, cause in _REFUSED.items():
        if re.match(signature, start):
            raise Unreadable(cause)
    if (suffix := path.suffix.lower()) in _BINARY and not start:
        raise Unreadable("it is empty")
    return "mat" if suffix == ".mat" and b"\0" in start[:4] else "text"  # version 4 has no mark
