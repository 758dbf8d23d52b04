"""YAML as people save it: in any Unicode encoding, with tabs at line ends, and `1e-3` a number."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

import yaml

from kposense._checks import InputError

_LARGEST = 1 << 20  # bytes
_BOOL, _INT, _FLOAT, _STR = (f"tag:yaml.org,2002:{tag}" for tag in ("bool", "int", "float", "str"))
_NAMES = ("channel", "iq", "time", "pump_off")  # keys whose values name a channel or a file


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            seen.add(key.value)
            if re.sub(r"[ -]", "_", key.value.lower()) in _NAMES:
                _keep_as_typed(value)
        return super().construct_mapping(node, deep)


def _keep_as_typed(node: yaml.Node) -> None:
    """A channel "off" is not false, and a folder "0200" is not 200."""
    for each in node.value if isinstance(node, yaml.SequenceNode) else [node]:
        if each.tag == _BOOL or (each.tag == _INT and re.match(r"0\w|\d+_", str(each.value))):
            each.tag = _STR


def _whole_number(loader: _Loader, node: yaml.ScalarNode) -> int | str:
    """In base ten. YAML 1.1 would take 0200 in base eight, and 1:30 in base sixty."""
    if ":" in node.value:
        return str(node.value)
    is_decimal = re.fullmatch(r"[-+]?[0-9_]+", node.value)
    return int(node.value.replace("_", "")) if is_decimal else loader.construct_yaml_int(node)


def _real_number(loader: _Loader, node: yaml.ScalarNode) -> float | str:
    return str(node.value) if ":" in node.value else loader.construct_yaml_float(node)


_Loader.add_constructor(_INT, _whole_number)
_Loader.add_constructor(_FLOAT, _real_number)
_Loader.add_implicit_resolver(_INT, re.compile(r"[-+]?[0-9]+$"), "-+0")  # 089, too
_Loader.add_implicit_resolver(
    _FLOAT, re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def yaml_text(path: str | os.PathLike[str]) -> str:
    """The text of a YAML file, with plain spaces and line ends."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > _LARGEST:
        raise InputError(f"{path} is over 1 MB, which is too large for a settings file")
    lines = _decode(raw).replace("\xa0", " ").splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines)


def load_yaml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The mapping in a YAML file, which is empty for an empty file."""
    text = yaml_text(path)
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}") from None
    except RecursionError:
        raise InputError(f"{path} has too many brackets within each other") from None
    except Exception as error:  # PyYAML raises every kind on a value that does not fit its tag
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path} is no YAML text: {cause}") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold lines of the form `key: value`")
    return content or {}


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
