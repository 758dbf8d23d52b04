"""National Instruments' TDMS, with its channels scaled as their properties say."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import accumulate
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from nptdms import TdmsChannel, TdmsFile
from nptdms.log import log_manager

from kposense.instruments.arrays import add_arrays
from kposense.instruments.contents import Contents
from kposense.instruments.errors import Unreadable
from kposense.instruments.facts import Facts
from kposense.instruments.lazy import read_strided, spans
from kposense.instruments.stamp import FileStamp
from kposense.instruments.stored import Index, Stored

_LARGE_CHUNK = 1 << 20  # values
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 1 << 5, 1 << 6, 1 << 7  # flags of a segment


class _Chunk(NamedTuple):
    """Where `length` values of a channel lie in the file, `stride` bytes apart."""

    offset: int
    length: int
    stride: int
    dtype: np.dtype


class _Handle:
    """A file that is open only while it is read, so that a folder needs few descriptors."""

    def __init__(self, source: FileStamp) -> None:
        self.source = source

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self.source.open() as self.file:
            yield

    @cached_property
    def tdms(self) -> TdmsFile:
        """Its index, which is read while it is first opened, and again after pickling."""
        return TdmsFile.open(self)

    def __reduce__(self) -> tuple[type, tuple[FileStamp]]:
        return _Handle, (self.source,)

    def __getattr__(self, name: str) -> Any:
        if "file" not in self.__dict__ or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.file, name)


def read(contents: Contents) -> None:
    """Read a TDMS file into `contents`."""
    contents.note("A TDMS file.")
    handle = _Handle(contents.source)
    with handle.opened(), _logging_to(contents):
        file = handle.tdms
        if file.file_status.incomplete_final_segment:
            raise Unreadable("it is cut off in its last segment")
        groups = {"": Facts(file.properties.items())}
        arrays = []
        for group in file.groups():
            groups[_plain(group.name)] = Facts(group.properties.items())
            for channel in group.channels():
                name = f"{_plain(group.name)}/{_plain(channel.name)}"
                with contents.part(name, len(channel)):
                    if len(channel) and channel.dtype.kind in "fiucM":
                        arrays.append(_stored(handle, name, channel))
    if not arrays and not contents.left_out:
        raise Unreadable("it holds no samples, as when it is cut off near its start")
    add_arrays(contents, arrays, groups)


def _plain(name: str) -> str:
    return name.replace("/", "_")


@contextmanager
def _logging_to(contents: Contents) -> Iterator[None]:
    """Take npTDMS's complaints as warnings about the file, which it would print."""

    def take(record: logging.LogRecord) -> bool:
        contents.warn(record.getMessage())
        return False

    log_manager.console_handler.addFilter(take)
    try:
        yield
    finally:
        log_manager.console_handler.removeFilter(take)


def _stored(handle: _Handle, name: str, channel: TdmsChannel) -> Stored:
    chunks = _large_chunks(handle.tdms, channel)
    starts = [0, *accumulate(chunk.length for chunk in chunks)]
    read = partial(_read, handle, channel.group_name, channel.name, chunks, starts)
    return Stored(name, (len(channel),), channel.dtype, read, Facts(channel.properties.items()))


def _read(
    handle: _Handle, group: str, name: str, chunks: list[_Chunk], starts: list[int], index: Index
) -> np.ndarray:
    span = index[0] if isinstance(index[0], slice) else slice(0, 1)
    with handle.opened():
        channel = handle.tdms[group][name]
        if not chunks:
            return channel.read_data(span.start, span.stop - span.start)
        parts = []
        for k, share in spans(starts, span.start, span.stop):
            offset, _, stride, dtype = chunks[k]
            place, length = offset + share.start * stride, share.stop - share.start
            parts.append(read_strided(handle.file, place, length, stride, dtype))
    return channel._scale_data(SimpleNamespace(data=np.concatenate(parts), scaler_data={}))


def _large_chunks(file: TdmsFile, channel: TdmsChannel) -> list[_Chunk]:
    """The chunks of a channel if any is large, since npTDMS loads a whole one for any slice.

    This leans on npTDMS's private index. Where that has changed, or the layout is unusual, the
    list is empty and npTDMS does the reading.
    """
    if len(channel) <= _LARGE_CHUNK or channel.dtype.kind == "M":
        return []
    try:
        chunks = [chunk for each in file._reader._segments for chunk in _chunks(each, channel.path)]
    except (AttributeError, TypeError):
        return []
    lengths = [chunk.length for chunk in chunks]
    whole = sum(lengths) == len(channel) and hasattr(channel, "_scale_data")
    return chunks if whole and max(lengths) > _LARGE_CHUNK else []


def _chunks(segment: Any, path: str) -> Iterator[_Chunk]:
    objects = [each for each in segment.ordered_objects if each.has_data]
    paths = [each.path for each in objects]
    if path not in paths or segment.toc_mask & _DAQMX or segment.final_chunk_lengths_override:
        return
    own, before = objects[paths.index(path)], objects[: paths.index(path)]
    dtype = np.dtype(own.data_type.nptype).newbyteorder("<>"[bool(segment.toc_mask & _BIG_ENDIAN)])
    offset, stride = sum(each.data_size for each in before), dtype.itemsize
    if segment.toc_mask & _INTERLEAVED:
        offset, stride = (sum(each.data_type.size for each in some) for some in (before, objects))
    size = sum(each.data_size for each in objects)
    for k in range(segment.num_chunks):
        yield _Chunk(segment.data_position + k * size + offset, own.number_values, stride, dtype)
