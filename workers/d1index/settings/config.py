"""This module says how a setting is declared, and where its value comes from.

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
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from d1index.logs import keep_secret
from d1index.model.errors import SettingsError
from d1index.settings.properties import Properties

# A URL that is wrong cannot be parsed to find its password.
_BEFORE_HOST = re.compile(r"(?s)^(\w+://|).*@")

Group = TypeVar("Group")
Inherited = str | Callable[[Properties], str | None] | None


@dataclass(frozen=True)
class Declaration:
    """This is what `setting` records about one setting, besides its name and default."""

    help: str
    parse: Callable[[str], Any]
    inherited: Inherited
    secret: bool
    metavar: str | None


def setting(
    default: Any,
    about: str,
    *,
    parse: Callable[[str], Any] = str,
    inherited: Inherited = None,
    secret: bool = False,
    metavar: str | None = None,
) -> Any:
    """Declare a field of a group.

    `parse` raises ValueError with what it expected. `inherited` is dataone-indexer's property for
    the same thing, or a function that works it out. A secret is never shown, and nor is a URL, which
    may hold one, in a group's repr. `metavar` names the value in --help, where that does not follow
    from the setting's name or type.
    """
    declaration = Declaration(about, parse, inherited, secret, metavar)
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


class SettingFlag(argparse.Action):
    """The flag of a setting, as opposed to a flag that one command has for itself."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: object, _: object = None
    ) -> None:
        setattr(namespace, self.dest, value)


def _metavar(field: "dataclasses.Field[Any]") -> str:
    """Return what --help calls the setting's value: by its parser, else its type, else its last word."""
    declaration: Declaration = field.metadata["setting"]
    if declaration.metavar:
        return declaration.metavar
    if declaration.parse is boolean:
        return "{true,false}"
    if isinstance(declaration.parse, _OneOf):
        return "{" + ",".join(declaration.parse.choices) + "}"
    last_word = field.name.rpartition("_")[2]
    kinds = {field.type, *get_args(field.type)}
    if int in kinds:
        word = {"port": "PORT", "size": "BYTES", "lifetime": "SECONDS"}.get(last_word, "N")
    elif float in kinds:
        word = "SECONDS"
    elif Path in kinds:
        word = "DIR" if last_word in ("dir", "directory", "folder", "root") else "FILE"
    else:
        word = "URL" if last_word == "endpoint" else last_word.upper()
    return f"{word},..." if get_origin(field.type) is tuple else word


def add_flags(parser: argparse.ArgumentParser, *groups: type) -> None:
    """Give the command a flag for each setting of the groups."""
    for group in groups:
        section = parser.add_argument_group((group.__doc__ or "").splitlines()[0].rstrip("."))
        for field in dataclasses.fields(group):
            name, default, declaration = field.name, field.default, field.metadata["setting"]
            if isinstance(default, tuple):
                default = ",".join(map(str, default))
            shown = "" if default in (None, "") or declaration.secret else f" (default: {default})"
            text = (declaration.help + shown).replace("%", "%%")
            section.add_argument(
                flag_of(name),
                action=SettingFlag,
                dest=name,
                default=argparse.SUPPRESS,
                help=text,
                metavar=_metavar(field),
            )


class Config:
    """A configuration holds the flags, variables and properties file of one run."""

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


@dataclass(frozen=True)
class _OneOf:
    """This parses a setting that takes one of a few words, in any case."""

    choices: tuple[str, ...]

    def __call__(self, text: str) -> str:
        if text.lower() not in self.choices:
            raise ValueError(f"expected one of {', '.join(self.choices)}")
        return text.lower()


def one_of(*choices: str) -> Callable[[str], str]:
    """Return a parser for these lower-case words, in any case."""
    return _OneOf(choices)


def boolean(text: str) -> bool:
    return one_of("true", "false", "yes", "no", "1", "0")(text) in ("true", "yes", "1")
