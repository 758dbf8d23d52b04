"""HDF5, and so netCDF-4 and MAT 7.3."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kposense.instruments.arrays import Index, Stored, add_arrays
from kposense.instruments.contents import MAX_CHANNELS, MAX_LOADED_BYTES, Contents, within
from kposense.instruments.labels import Facts

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"


def read(contents: Contents) -> None:
    """Read an HDF5 file into `contents`."""
    contents.note("An HDF5 file.")
    arrays: list[Stored] = []
    groups: dict[str, Facts] = {}
    with _open(contents.path) as file:
        for name, node in _walk("", file, set()):
            within(len(arrays) + len(groups), 10 * MAX_CHANNELS, "groups and datasets")
            facts = Facts(_attributes(node))
            if isinstance(node, h5py.Group):
                groups[name] = facts
            elif facts.text("matlabclass") == "char" and node.size < 1000:
                group, _, leaf = name.rpartition("/")
                groups[group] |= Facts([(leaf, "".join(map(chr, node[()].ravel())))])
            elif _holds_values(node, facts):
                arrays.append(_stored(contents.path, name, node, facts))
    add_arrays(contents, arrays, groups)


def _open(path: Path) -> h5py.File:
    """Open it for one read, so that a folder of files does not use up the descriptors."""
    return h5py.File(path, "r")


def _walk(name: str, node: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each group and dataset once, with MATLAB's cells in their places. Links are not followed."""
    if node.id in seen or isinstance(node, h5py.Datatype):
        return
    if isinstance(node, h5py.Group):
        seen.add(node.id)
        yield name, node
        for key in node:
            if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _walk(f"{name}/{key}".lstrip("/"), node[key], seen)
    elif h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        within(node.size, MAX_CHANNELS, "cells")
        seen.add(node.id)
        for k, reference in enumerate(np.ravel(node[()]), 1):
            if reference:
                yield from _walk(f"{name}{{{k}}}", node.file[reference], seen)
    else:
        yield name, node


def _attributes(node: Any) -> Iterator[tuple[str, Any]]:
    for key in node.attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            yield key, node.attrs[key]


def _holds_values(dataset: h5py.Dataset, facts: Facts) -> bool:
    other = facts.text("matlabempty", "matlabobjectdecode") or facts.text("matlabclass") == "char"
    return not (dataset.shape is None or other or facts.text("name").startswith(_NO_VARIABLE))


def _stored(path: Path, name: str, dataset: h5py.Dataset, facts: Facts) -> Stored:
    if dataset.chunks and dataset.compression:
        size = int(np.prod(dataset.chunks)) * dataset.dtype.itemsize
        within(size, MAX_LOADED_BYTES, "bytes in one compressed chunk", "save smaller chunks")
    address = dataset.name
    matlab = bool(facts.text("matlabclass"))
    order = -1 if matlab else 1  # MATLAB's axes are stored in reverse

    def read(index: Index) -> np.ndarray:
        with _open(path) as file:
            return np.asarray(file[address][index[::order]])

    return Stored(name, dataset.shape[::order], dataset.dtype, read, facts, by_rows=not matlab)
