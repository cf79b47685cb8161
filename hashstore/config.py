"""This module defines a store's settings, and the file hashstore.yaml that holds them."""

import codecs
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from hashstore.algorithms import DEFAULT_ALGORITHMS, STANDARD_NAMES, normalize_algorithm
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm

CONFIG_KEY = "hashstore.yaml"
FILE_MODE = 0o640
FOLDER_MODE = 0o750

# The keys that decide where things are, and their fields in `StoreConfig`.
LAYOUT_KEYS = {
    "store_depth": "depth",
    "store_width": "width",
    "store_algorithm": "algorithm",
    "store_metadata_namespace": "namespace",
}

# No digest has more hex characters than SHA-512.
_LONGEST_DIGEST = 128


@dataclass(frozen=True, slots=True)
class StoreConfig:
    """These are a store's settings. The defaults are Metacat's."""

    depth: int = 3
    width: int = 2
    algorithm: str = "sha256"
    namespace: str = "https://ns.dataone.org/service/types/v2.0#SystemMetadata"
    default_algorithms: tuple[str, ...] = DEFAULT_ALGORITHMS
    file_mode: int = FILE_MODE
    folder_mode: int = FOLDER_MODE

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "StoreConfig":
        """Read the keys of hashstore.yaml. Raises KeyError for a missing one, else ValueError."""
        for key in LAYOUT_KEYS:
            if key not in values:
                raise KeyError(f"{key} is missing")
            if values[key] is None:
                raise ValueError(f"{key} has no value")
        return cls(
            depth=_small_number(values, "store_depth"),
            width=_small_number(values, "store_width"),
            algorithm=store_algorithm(values["store_algorithm"]),
            namespace=str(values["store_metadata_namespace"]),
            default_algorithms=_algorithms(values.get("store_default_algo_list") or DEFAULT_ALGORITHMS),
            file_mode=read_mode(values.get("store_file_mode"), FILE_MODE),
            folder_mode=read_mode(values.get("store_folder_mode"), FOLDER_MODE),
        )

    @classmethod
    def parse(cls, content: bytes, address: str) -> "StoreConfig":
        """Read hashstore.yaml, or raise ValueError saying what is wrong with it."""
        try:
            values = yaml.safe_load(_decode(content))
            if not isinstance(values, dict):
                raise ValueError("it holds no settings")
            return cls.from_values(values)
        except (KeyError, ValueError, RecursionError, yaml.YAMLError) as error:
            cause = error.args[0] if isinstance(error, KeyError) else " ".join(str(error).split())
            raise ValueError(f"{address} cannot be used: {cause}.") from None

    def render(self) -> bytes:
        lines = [
            "# The settings of this HashStore. The first four decide where every file is:",
            "# changing one makes all that is stored unreachable.",
            f"store_depth: {self.depth}",
            f"store_width: {self.width}",
            f"store_metadata_namespace: {json.dumps(self.namespace, ensure_ascii=False)}",
            f'store_algorithm: "{STANDARD_NAMES[self.algorithm]}"',
            "store_default_algo_list:",
            *(f'- "{STANDARD_NAMES[name]}"' for name in self.default_algorithms),
        ]
        if (self.file_mode, self.folder_mode) != (FILE_MODE, FOLDER_MODE):
            lines += [f'store_file_mode: "{self.file_mode:04o}"']
            lines += [f'store_folder_mode: "{self.folder_mode:04o}"']
        return "\n".join([*lines, ""]).encode()


def store_algorithm(name: object) -> str:
    """Return hashlib's name for one of the five algorithms that can address a store."""
    try:
        if (found := normalize_algorithm(str(name))) in DEFAULT_ALGORITHMS:
            return found
    except UnsupportedAlgorithm:
        pass
    known = ", ".join(STANDARD_NAMES[known] for known in DEFAULT_ALGORITHMS)
    raise ValueError(f"a store's algorithm must be one of {known}, not {name!r}")


def read_mode(value: object, default: int) -> int:
    """Return permission bits, given as a number or as octal text."""
    if value is None:
        return default
    if isinstance(value, str) and value and set(value) <= set("01234567"):
        value = int(value, 8)
    # Asking for the owner's read and write also catches a decimal 640, meant as octal.
    if not isinstance(value, int) or not 0 <= value <= 0o2777 or value & 0o1600 != 0o600:
        raise ValueError(f'a mode must be octal and let the owner read and write, as "0640" does: {value!r}')
    return value


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    # An editor may have saved a comment in some code page. In a value, that must not be guessed at.
    return re.sub(rb"(?m)^[ \t]*#[^\r\n]*", b"", content.removeprefix(codecs.BOM_UTF8)).decode("utf-8")


def _small_number(values: Mapping[str, Any], key: str) -> int:
    text = str(values[key]).strip()
    if not (text.isascii() and text.isdigit() and int(text) <= _LONGEST_DIGEST):
        raise ValueError(f"{key} must be a whole number up to {_LONGEST_DIGEST}, not {values[key]!r}")
    return int(text)


def _algorithms(names: object) -> tuple[str, ...]:
    if not isinstance(names, list | tuple):
        raise ValueError("store_default_algo_list must be a list")
    try:
        return tuple(normalize_algorithm(str(name)) for name in names)
    except UnsupportedAlgorithm as error:
        raise ValueError(f"store_default_algo_list is wrong. {str(error).rstrip('.')}") from None
