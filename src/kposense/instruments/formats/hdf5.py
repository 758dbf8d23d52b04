"""HDF5, and so netCDF-4 and MAT 7.3. `hdf5_layouts` knows how some programs arrange theirs."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from kposense.instruments.arrays import FEW, add_arrays, check_count
from kposense.instruments.contents import Contents
from kposense.instruments.errors import MAX_CHANNELS, MAX_LOADED_BYTES, within
from kposense.instruments.facts import Facts
from kposense.instruments.formats import hdf5_layouts as layouts
from kposense.instruments.stamp import FileStamp
from kposense.instruments.stored import Index, Stored

_MOST_NODES = 10 * MAX_CHANNELS
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"


class _File:
    """Open while it is first read. After that it is opened for each read, and can be pickled."""

    def __init__(self, source: FileStamp) -> None:
        self.source = source
        self.kept: h5py.File | None = None

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        with h5py.File(self.source.checked(), "r") as file:
            self.kept = file
            try:
                yield file
            finally:
                self.kept = None


def read(contents: Contents) -> None:
    """Read an HDF5 file into `contents`."""
    handle = _File(contents.source)
    with handle.opened() as file:
        _check_count(file)
        arrays, groups = _arrays_and_groups(contents, handle, file)
        if "Log list" in file and "Channels" in file:
            contents.note("A Labber log.")
            add_arrays(contents, layouts.labber_logs(contents, arrays), groups)
        else:
            contents.note("An HDF5 file.")
            add_arrays(contents, layouts.with_segments(arrays), groups)


def _check_count(file: h5py.File) -> None:
    """Refuse too many datasets through h5py's low-level calls, which are far quicker."""
    links: list[bytes] = []

    def note(link: bytes) -> bool | None:
        links.append(link)
        return len(links) > _MOST_NODES or None  # anything but None ends the visit

    file.id.links.visit(note)
    within(len(links), _MOST_NODES, "or more groups and datasets")
    names = []
    for link in links if len(links) > MAX_CHANNELS else ():
        name = link.decode(errors="replace")
        if name[0] != "#" and not layouts.SEGMENT.fullmatch(name):
            is_hard = file.id.links.get_info(link).type == h5py.h5l.TYPE_HARD
            shape = getattr(h5py.h5o.open(file.id, link), "shape", None) if is_hard else None
            names += [name] * (max(shape or [0]) >= FEW)
    check_count(names)


def _arrays_and_groups(
    contents: Contents, handle: _File, file: h5py.File
) -> tuple[list[Stored], dict[str, Facts]]:
    arrays: list[Stored] = []
    groups: dict[str, Facts] = {}
    is_netcdf = h5py.h5a.exists(file.id, b"_NCProperties")
    for count, (name, node) in enumerate(_walk("", file, set()), 1):
        within(count, _MOST_NODES, "or more groups and datasets")
        if isinstance(node, h5py.ExternalLink):
            contents.leave_out(name, f"it is a link to {node.filename}; read that file")
            continue
        attributes = dict(_attributes(node))
        facts = Facts(attributes.items())
        if isinstance(node, h5py.Group):
            groups[name] = facts
        elif facts.text("matlabclass") == "char" and node.size < 1000:
            group, _, leaf = name.rpartition("/")
            groups[group] |= Facts([(leaf, "".join(map(chr, node[()].ravel())))])
        elif _holds_values(node, facts):
            with contents.part(name, max(node.shape, default=0)):
                array = _with_dimensions(_stored(handle, name, node, facts), node, attributes)
                arrays.append(layouts.with_gaps(array, attributes, is_netcdf))
    return arrays, groups


def _walk(name: str, node: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each group and dataset once, with MATLAB's cells in their places. Links are not followed."""
    if node.id in seen or isinstance(node, h5py.Datatype):
        return
    if isinstance(node, h5py.Group):
        seen.add(node.id)
        yield name, node
        for key in node:
            link, inner = node.get(key, getlink=True), f"{name}/{key}".lstrip("/")
            if isinstance(link, h5py.ExternalLink):
                yield inner, link
            elif key[0] != "#" and isinstance(link, h5py.HardLink):
                yield from _walk(inner, node[key], seen)
    elif h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        within(node.size, MAX_CHANNELS, "cells")
        seen.add(node.id)
        for k, reference in enumerate(np.ravel(node[()]), 1):
            if reference:
                yield from _walk(f"{name}{{{k}}}", node.file[reference], seen)
    else:
        yield name, node


def _attributes(node: Any) -> Iterator[tuple[str, Any]]:
    for key in node.attrs if h5py.h5a.get_num_attrs(node.id) else ():  # far quicker, if it has none
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            yield key, node.attrs[key]


def _holds_values(dataset: h5py.Dataset, facts: Facts) -> bool:
    other = facts.text("matlabempty", "matlabobjectdecode") or facts.text("matlabclass") == "char"
    return not (dataset.shape is None or other or facts.text("name").startswith(_NO_VARIABLE))


def _stored(handle: _File, name: str, dataset: h5py.Dataset, facts: Facts) -> Stored:
    if dataset.chunks and dataset.compression:
        size = int(np.prod(dataset.chunks)) * dataset.dtype.itemsize
        within(size, MAX_LOADED_BYTES, "bytes in one compressed chunk", "save smaller chunks")
    matlab = bool(facts.text("matlabclass"))
    order = -1 if matlab else 1  # MATLAB's axes are stored in reverse
    read = partial(_read, handle, dataset.name, order)
    return Stored(name, dataset.shape[::order], dataset.dtype, read, facts, by_rows=not matlab)


def _read(handle: _File, address: str, order: int, index: Index) -> np.ndarray:
    if handle.kept is not None:
        return _selected(handle.kept.id, address, index[::order])
    file = h5py.h5f.open(os.fsencode(handle.source.checked()), h5py.h5f.ACC_RDONLY)
    try:  # h5py.File would take most of the time in a folder of small files
        return _selected(file, address, index[::order])
    finally:
        file.close()


def _selected(file: h5py.h5f.FileID, address: str, index: Index) -> np.ndarray:
    """A part of a dataset. Plain numbers go through the low-level calls, which are far quicker."""
    with closing(h5py.h5d.open(file, address.encode())) as dataset:
        dtype, space = dataset.dtype, dataset.get_space()
        if dtype.kind not in "fiu" or not index:
            return np.asarray(h5py.Dataset(dataset, readonly=True)[index])
        spans = [range(size)[at] for at, size in zip(index, space.shape, strict=True)]
        values = np.empty([len(span) for span in spans if isinstance(span, range)], dtype)
        if values.size:
            boxes = [(s.start, len(s)) if isinstance(s, range) else (s, 1) for s in spans]
            starts, counts = zip(*boxes, strict=True)
            space.select_hyperslab(starts, counts)
            dataset.read(h5py.h5s.create_simple(counts), space, values)
        return values


def _with_dimensions(array: Stored, dataset: h5py.Dataset, attributes: dict[str, Any]) -> Stored:
    """With the axes that HDF5's dimension scales give it. QCoDeS calls an axis a setpoint."""
    if array.facts.text("class") == "DIMENSION_SCALE":
        return replace(array, is_axis=True, dimensions=(dataset.name,) * (dataset.ndim == 1))
    if array.facts.text("issetpoint").lower() == "true":
        return replace(array, is_axis=True)
    scales = attributes.get("DIMENSION_LIST", ())
    if len(scales) != dataset.ndim or not array.by_rows:
        return array
    names = (dataset.file[each[0]].name if len(each) else "" for each in scales)
    return replace(array, dimensions=tuple(names))
