"""Parquet files that say what they are: their kind, format version and settings."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kposense import __version__
from kposense._checks import InputError
from kposense.storage.atomic import replacing
from kposense.storage.schemas import FORMAT_VERSION, schema_of

if TYPE_CHECKING:
    import pandas as pd

_KEY = b"kposense"


@dataclass(frozen=True)
class Table:
    """A stored table. `table[name]` is a column; one of equally long lists is a matrix."""

    arrow: pa.Table
    settings: dict[str, Any]

    def __getitem__(self, name: str) -> np.ndarray:
        column = self.arrow[name]
        if pa.types.is_list(column.type):
            return column.combine_chunks().flatten().to_numpy().reshape(len(column), -1)
        return column.to_numpy()

    def frame(self) -> "pd.DataFrame":
        """The table for pandas."""
        return self.arrow.to_pandas()


def write_table(
    path: str | os.PathLike[str], kind: str, columns: Any, settings: Mapping[str, Any]
) -> None:
    """Write `columns`, which gives an array for each name in the schema of `kind`."""
    header = {"format": FORMAT_VERSION, "kind": kind, "version": __version__, "settings": settings}
    schema = schema_of(kind).with_metadata({_KEY: json.dumps(header, sort_keys=True)})
    arrays = [_as_arrow(columns[field.name], field.type) for field in schema]
    noise = kind == "records"  # nothing to gain from packing it
    with replacing(path) as partial, partial.open("wb") as file:
        pq.write_table(
            pa.Table.from_arrays(arrays, schema=schema),
            file,
            compression="none" if noise else "zstd",
            use_dictionary=False,
            write_statistics=not noise,
            write_page_checksum=True,
        )


def read_header(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `format`, `kind`, `version` and `settings` of a table of ours, without its rows."""
    try:
        with pa.OSFile(os.fspath(path)) as file:
            header = json.loads((pq.read_metadata(file).metadata or {})[_KEY])
        newer = header["format"] > FORMAT_VERSION
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, pa.ArrowException):
        raise InputError(f"{path} is cut off, or is no Parquet file") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is a Parquet file that kposense did not write") from None
    if newer:
        raise InputError(f"{path} has format {header['format']}, which needs a newer kposense")
    return header


def read_table(path: str | os.PathLike[str], kind: str) -> Table:
    """Read a table of `kind`, and refuse any file that is foreign, damaged or of another kind."""
    header = read_header(path)
    if header["kind"] != kind:
        raise InputError(f"{path} holds a table of {header['kind']}, not of {kind}")
    try:
        with pa.OSFile(os.fspath(path)) as file:
            arrow = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
    except (OSError, pa.ArrowException):
        raise InputError(f"{path} is damaged: its pages fail their checksums") from None
    if arrow.schema.names != schema_of(kind).names:
        raise InputError(f"{path} does not have the columns of a table of {kind}")
    return Table(arrow, header["settings"])


def _as_arrow(values: Any, kind: pa.DataType) -> pa.Array:
    if pa.types.is_list(kind) and isinstance(values, np.ndarray) and values.ndim == 2:
        offsets = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, pa.array(values.ravel(), kind.value_type))
    return pa.array(values, kind, from_pandas=False)
