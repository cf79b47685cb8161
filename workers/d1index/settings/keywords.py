"""Settings may be given as keywords of a Python call, where each stands for its flag."""

import os
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from d1index.model.errors import SettingsError
from d1index.settings.config import Config, declarations

_SEPARATORS = (";", ",", os.pathsep)


def config_from_keywords(keywords: Mapping[str, object], *groups: type) -> Config:
    """Return a `Config` that has the keywords as its flags.

    A setting that takes several values may be given a list. A keyword that is None is left out.

    Raises:
        SettingsError: A keyword is none of the groups' settings, or its value is of the wrong kind.
            Ignoring it could leave a restriction out.
    """
    known = {name: (default, each.parse) for group in groups for name, default, each in declarations(group)}
    known["config"] = (None, str)
    flags = {}
    for name, value in keywords.items():
        if name not in known:
            guesses = "".join(f" Is it {guess}?" for guess in get_close_matches(name, known, 1))
            raise SettingsError(f"There is no setting {name!r} here.{guesses}")
        default, parse = known[name]
        if isinstance(value, list | tuple | set | frozenset) and isinstance(default, tuple):
            flags[name] = _joined(name, value, parse)
        elif isinstance(value, str | int | float | os.PathLike):
            flags[name] = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        elif value is not None:
            raise SettingsError(f"The setting {name} cannot be a {type(value).__name__}. Give it as text.")
    return Config(flags)


def _joined(name: str, values: Collection[object], parse: Callable[[str], Any]) -> str:
    """Return the text that the setting reads as exactly these values."""
    texts = [os.fspath(value) if isinstance(value, os.PathLike) else str(value) for value in values]
    for separator in _SEPARATORS:
        with suppress(ValueError):
            singly = [parsed for text in texts for parsed in parse(text)]
            if texts and len(singly) == len(texts) and list(parse(separator.join(texts))) == singly:
                return separator.join(texts)
    raise SettingsError(f"The setting {name} needs a list of one or more values, each valid on its own.")
