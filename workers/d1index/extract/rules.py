"""This module has the kinds of rule from which a standard's table is made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from d1index.extract.paths import Element, deep_texts, split_attribute, values_of
from d1index.extract.reading import Reading
from d1index.extract.references import remove_copies
from d1index.model.identifiers import resolve_url

Converter = Callable[[str], Any]


@dataclass(frozen=True)
class Rule:
    """A rule says how one row of a standard's table gets its value.

    `read` is given the reading, then the elements of each path. It returns a value or a list for
    every field of the row, or a dict that gives each its own, or None. It is skipped when it has
    paths and none matches, unless `always` is set. `about` is for the field reference.
    """

    paths: tuple[str, ...]
    read: Callable[..., Any]
    about: str
    always: bool = False


Table = Mapping[str | tuple[str, ...], Rule]


def summary(function: Callable[..., Any]) -> str:
    """Return the first paragraph of a docstring, which is what the field reference shows."""
    return " ".join((function.__doc__ or "").partition("\n\n")[0].split())


def _about(mode: str, convert: Converter | None) -> str:
    return f"{mode} {summary(convert)}" if convert else mode


def first(path: str, convert: Converter | None = None) -> Rule:
    """Return a rule for the first value that is not blank and that `convert` accepts."""
    texts_of = split_attribute(path)[1]

    def read(reading: Reading, elements: list[Element]) -> Any:
        texts = texts_of(elements)
        if convert is None:
            return texts[0] if texts else None
        return reading.convert_first(texts, convert)

    return Rule((path,), read, _about("First.", convert))


def every(*paths: str) -> Rule:
    """Return a rule for the value of every element: all those of one path, then those of the next."""
    readers = [split_attribute(path)[1] for path in paths]

    def read(_: Reading, *found: list[Element]) -> list[str]:
        return [
            text for texts_of, elements in zip(readers, found, strict=True) for text in texts_of(elements)
        ]

    def read_one(_: Reading, elements: list[Element]) -> list[str]:
        return readers[0](elements)

    return Rule(paths, read if len(paths) > 1 else read_one, "All.")


def unique(*paths: str) -> Rule:
    """Return a rule like `every`, without repeats."""
    read = every(*paths).read
    return Rule(paths, lambda *given: list(dict.fromkeys(read(*given))), "Distinct.")


def joined(path: str, separator: str = " ") -> Rule:
    """Return a rule for one value, made of all the text at any depth in the elements."""
    about = "All text inside, joined" + ("." if separator == " " else f" by `{separator}`.")
    return Rule((path,), lambda _, elements: separator.join(deep_texts(elements)), about)


def text_runs(path: str) -> Rule:
    """Return a rule for every paragraph or translation inside the elements, each as a value."""
    return Rule((path,), lambda _, elements: deep_texts(elements), "Each run of text inside, at any depth.")


def in_all_languages(path: str, *, distinct: bool = False) -> Rule:
    """Return a rule for the value of every element, each followed by its translations."""

    def read(_: Reading, elements: list[Element]) -> list[str]:
        texts = values_of(elements)
        if any(map(len, elements)):
            texts = [text for element in elements for text in dict.fromkeys(deep_texts([element]))]
        return list(dict.fromkeys(texts)) if distinct else texts

    return Rule((path,), read, f"{'Distinct' if distinct else 'All'}, each translation too.")


def either(*rules: Rule) -> Rule:
    """Return a rule that tries the rules in turn, until one gives a value."""

    def read(reading: Reading, *found: list[Element]) -> Any:
        for rule in rules:
            given, found = found[: len(rule.paths)], found[len(rule.paths) :]
            if any(given) and (value := rule.read(reading, *given)):
                return value
        return None

    about = " Or else: ".join(dict.fromkeys(rule.about for rule in rules))
    paths = tuple(path for rule in rules for path in rule.paths)
    return Rule(paths, read, f"From the first source that gives a value. {about}")


def each(path: str, render: Callable[[Element], str]) -> Rule:
    """Return a rule for one value from each element, made by a function."""
    return Rule((path,), lambda _, elements: list(filter(None, map(render, elements))), summary(render))


def exists(*paths: str) -> Rule:
    """Return a rule that is true if any of the paths has an element."""
    return Rule(paths, lambda _, *found: any(found), "Whether there is one.", always=True)


def computed(read: Callable[..., Any], *paths: str, always: bool = False) -> Rule:
    """Return a rule for a hard case: a named function, whose docstring goes into the field reference."""
    return Rule(paths, read, summary(read), always)


def _resolve_url(reading: Reading) -> str:
    """The pid's resolve URL."""
    return resolve_url(reading.pid, reading.lookups.resolve_host, as_java=True)


def _full_text(reading: Reading) -> str:
    """All the text of the document, then the pid."""
    remove_copies(reading)
    return " ".join([*deep_texts([reading.root]), reading.pid]).rstrip(" ")


RESOLVE_URL = computed(_resolve_url)
FULL_TEXT = computed(_full_text)


def names_of(key: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return the fields that a row of a table fills."""
    return (key,) if isinstance(key, str) else key
