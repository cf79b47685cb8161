"""How a setting is declared, and where its value comes from.

A group of settings is a frozen dataclass whose fields are made by `setting`. The field `solr_url`
is the flag `--solr-url` and the variable `D1INDEX_SOLR_URL`. The flag wins, then the variable,
then dataone-indexer's configuration, then the default.
"""

import argparse
import dataclasses
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from d1index.logs import keep_secret
from d1index.model.errors import SettingsError
from d1index.settings.properties import Properties

# A URL that is wrong cannot be parsed to find its password.
_BEFORE_HOST = re.compile(r"(?s)^(\w+://|).*@")

Group = TypeVar("Group")
Inherited = str | Callable[[Properties], str | None] | None


@dataclass(frozen=True)
class Declaration:
    help: str
    parse: Callable[[str], Any]
    inherited: Inherited
    secret: bool


def setting(
    default: Any,
    about: str,
    *,
    parse: Callable[[str], Any] = str,
    inherited: Inherited = None,
    secret: bool = False,
) -> Any:
    """Declare a field of a group.

    `parse` raises ValueError with what it expected. `inherited` is dataone-indexer's property for
    the same thing, or a function that works it out. A secret is never shown, and nor is a URL, which
    may hold one, in a group's repr.
    """
    declaration = Declaration(about, parse, inherited, secret)
    return dataclasses.field(
        default=default, repr=not secret and "://" not in str(default), metadata={"setting": declaration}
    )


def declarations(group: type) -> list[tuple[str, Any, Declaration]]:
    """Return each setting's name, default and declaration."""
    return [(field.name, field.default, field.metadata["setting"]) for field in dataclasses.fields(group)]


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable_of(name: str) -> str:
    return "D1INDEX_" + name.upper()


def add_flags(parser: argparse.ArgumentParser, *groups: type) -> None:
    """Give the command a flag for each setting of the groups."""
    for group in groups:
        section = parser.add_argument_group((group.__doc__ or "").splitlines()[0].rstrip("."))
        for name, default, declaration in declarations(group):
            if isinstance(default, tuple):
                default = ",".join(map(str, default))
            shown = "" if default in (None, "") or declaration.secret else f" (default: {default})"
            text = (declaration.help + shown).replace("%", "%%")
            section.add_argument(flag_of(name), dest=name, default=argparse.SUPPRESS, help=text, metavar="X")


class Config:
    """The flags, variables and properties file of one run."""

    def __init__(
        self, flags: Mapping[str, Any] | None = None, environ: Mapping[str, str] | None = None
    ) -> None:
        self.flags = flags or {}
        self.environ = os.environ if environ is None else environ

    @cached_property
    def properties(self) -> Properties:
        return Properties.find(self.flags.get("config") or self.environ.get("D1INDEX_CONFIG"), self.environ)

    def load(self, group: type[Group]) -> Group:
        """Return the group's values, or raise `SettingsError` naming the one that is wrong."""
        values = {}
        for name, _, declaration in declarations(group):
            text, origin = self._look_up(name, declaration.inherited)
            if text is None:
                continue
            if declaration.secret:
                keep_secret(text)
            try:
                values[name] = declaration.parse(text)
            except ValueError as error:
                shown = "The value" if declaration.secret else repr(_BEFORE_HOST.sub(r"\1***@", text))
                raise SettingsError(f"{shown} of {origin} is wrong: {error}.") from None
        return group(**values)

    def _look_up(self, name: str, inherited: Inherited) -> tuple[str | None, str]:
        if self.flags.get(name) is not None:
            return str(self.flags[name]), flag_of(name)
        if text := self.environ.get(variable_of(name), "").strip():
            return text, variable_of(name)
        if isinstance(inherited, str):
            return self.properties.get(inherited), f"{inherited} in {self.properties.path}"
        if inherited:
            return inherited(self.properties), f"{name}, taken from dataone-indexer's configuration,"
        return None, ""


def whole_number(low: int, high: int = 2**63) -> Callable[[str], int]:
    """Return a parser for the numbers from `low` to `high`."""

    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text) <= high):
            raise ValueError(f"expected a whole number from {low}" + (f" to {high}" if high < 2**63 else ""))
        return int(text)

    return parse


def seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError("expected a number of seconds")


def positive_seconds(text: str) -> float:
    if value := seconds(text):
        return value
    raise ValueError("expected a number of seconds above 0")


def one_of(*choices: str) -> Callable[[str], str]:
    """Return a parser for these lower-case words, in any case."""

    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}")
        return text.lower()

    return parse


def boolean(text: str) -> bool:
    return one_of("true", "false", "yes", "no", "1", "0")(text) in ("true", "yes", "1")
