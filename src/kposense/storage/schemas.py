"""The columns of each kind of table. docs/tables.md says what they mean."""

import pyarrow as pa

FORMAT_VERSION = 1

_TYPES = {
    "f": pa.float64(),
    "f32": pa.float32(),
    "i": pa.int64(),
    "b": pa.bool_(),
    "s": pa.string(),
}
COLUMNS = {
    "records": "dy:f32",
}


def schema_of(kind: str) -> pa.Schema:
    """The Arrow schema of a kind. A column is `name:type`, and `[]` marks a list."""
    fields = []
    for column in COLUMNS[kind].split():
        name, code = column.split(":")
        item = _TYPES[code.removesuffix("[]")]
        fields.append(pa.field(name, pa.list_(item) if code.endswith("[]") else item, False))
    return pa.schema(fields)
