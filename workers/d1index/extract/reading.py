"""This module holds the state of one extraction, which rules read from and report to."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from d1index.extract.closure import Closure
from d1index.extract.service_types import ServiceTypes
from d1index.model.fields import Fields, excerpt

Value = TypeVar("Value")

MAX_PROBLEMS = 100


@dataclass(frozen=True)
class Lookups:
    """The things that rules need from outside the document."""

    resolve_host: str
    closure: Closure
    service_types: ServiceTypes


class Reading:
    """The extraction of one document: its parsed `root`, the `fields` so far, and the problems found."""

    __slots__ = ("_problems", "_unlisted", "copies", "field", "fields", "lookups", "pid", "root")

    def __init__(self, pid: str, lookups: Lookups) -> None:
        self.pid = pid
        self.lookups = lookups
        self.root: Any = None
        # The elements that were copied into the tree to stand for references.
        self.copies: list[Any] = []
        self.fields: Fields = {}
        # The field whose rule is running, and to which a problem belongs unless it names another.
        self.field = "content"
        self._problems: dict[str, None] = {}
        self._unlisted = 0

    def report(self, problem: str, field: str | None = None) -> None:
        """Record a problem with a field, by default the one whose rule is running."""
        line = f"{field or self.field}: {problem}"
        if len(self._problems) < MAX_PROBLEMS:
            self._problems[line] = None
        elif line not in self._problems:
            self._unlisted += 1

    def report_failure(self, error: Exception) -> None:
        """Record that the running rule raised an error."""
        reason = f"{type(error).__name__}: {error}"[:200].encode(errors="replace").decode()
        self.report(f"could not be read ({reason})")

    def convert(self, text: str, converter: Callable[[str], Value], field: str | None = None) -> Value | None:
        """Return the converted text, or report the converter's `ValueError` and return None."""
        try:
            return converter(text)
        except ValueError as reason:
            self.report(f"{excerpt(text)} {reason}", field)
            return None

    def convert_first(self, texts: Iterable[str], converter: Callable[[str], Value]) -> Value | None:
        """Return the first of the texts that converts, having reported those before it."""
        for text in texts:
            if (value := self.convert(text, converter)) is not None:
                return value
        return None

    def problems(self) -> list[str]:
        """Return the problems in the order found, each starting with its field's name."""
        more = [f"content: {self._unlisted:,} more problems are not listed"] if self._unlisted else []
        return [*self._problems, *more]
