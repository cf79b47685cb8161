"""This module finds the elements of many paths in one pass over a tree.

A table has some fifty paths. As XPath they would be fifty evaluations, many of them scans of the
whole document, and libxml2 takes quadratic time over unions. Here they share one tree of steps, so
an element is visited only if a path leads through it.

    a/b         `b` is a child of `a`, and `a` of the starting element. Any namespace matches
    //a, a//b   at any depth
    *, (a|b)    any element; either name
    {uri}a      only in that namespace
    a[1]        the first `a` under its parent
    a[b/c=x|y]  an `a` that has a `b/c` whose text is `x` or `y`; `a[@b=x]` tests an attribute
    a[b!=x|y]   an `a` that has no such `b`
    a/b | c/d   the elements of both, in document order
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import repeat

from lxml import etree

Element = etree._Element
Test = Callable[[Element], bool]

# Not `str.strip`'s own set, which has the no-break space in it.
BLANKS = " \n\t\r"

_STEP = re.compile(r"(/{0,2})(\{[^}]*\}[\w.-]+|\([\w|.-]+\)|[\w.-]+|\*)(?:\[([^]]+)\])?")
_MAX_REMEMBERED_TAGS = 500
_TEXT_NODES = etree.XPath("descendant::text()", smart_strings=False, regexp=False)


def local_name(element: Element) -> str:
    """Return the element's name without its namespace."""
    return str(element.tag).rpartition("}")[2]


def own_texts(elements: Iterable[Element]) -> list[str]:
    """Return the elements' own runs of text, trimmed, without the blank ones. A child ends a run."""
    texts = []
    for element in elements:
        if (text := element.text) and (text := text.strip(BLANKS)):
            texts.append(text)
        if len(element):
            texts += [text for child in element if (tail := child.tail) and (text := tail.strip(BLANKS))]
    return texts


def value_of(element: Element) -> str:
    """Return the element's own text, or failing that the first text inside it.

    The second case covers the wrappers that standards put round a value, such as ISO's `CharacterString`
    and `Anchor`, and a value that is given only in translation.
    """
    if not len(element):
        return (element.text or "").strip(BLANKS)
    if own := own_texts([element]):
        return " ".join(own)
    return next(filter(None, map(value_of, element)), "")


def values_of(elements: Iterable[Element]) -> list[str]:
    """Return the value of each element, without the blank ones."""
    return [
        text
        for element in elements
        # This is `value_of` with its common case written out, which saves a call for each element.
        if (text := value_of(element) if len(element) else (element.text or "").strip(BLANKS))
    ]


def outermost(elements: list[Element]) -> list[Element]:
    """Return the elements that are not inside another of them, so that nothing is read twice."""
    if len(elements) < 2:
        return elements
    given = set(elements)
    return [element for element in elements if given.isdisjoint(element.iterancestors())]


def deep_texts(elements: list[Element]) -> list[str]:
    """Return every run of text at any depth in the elements once, trimmed, without the blank ones."""
    texts: list[str] = []
    for element in outermost(elements):
        runs = _TEXT_NODES(element) if len(element) else (element.text or "",)
        texts += filter(None, map(str.strip, runs, repeat(BLANKS)))
    return texts


def attribute_texts(elements: Iterable[Element], name: str) -> list[str]:
    """Return the trimmed, non-blank values of the attribute with this local name, in any namespace."""
    return [
        text
        for element in elements
        for key in element.attrib  # Not `items`, which takes quadratic time.
        if key.rpartition("}")[2] == name and (text := element.attrib[key].strip(BLANKS))
    ]


def split_attribute(path: str) -> tuple[str, Callable[[Iterable[Element]], list[str]]]:
    """Return the part of a path that selects elements, and what reads their text or the final `/@name`."""
    if "@" in path and (match := re.fullmatch(r"(.*?)/?@([\w.-]+)", path)):
        name = match[2]
        return match[1], lambda elements: attribute_texts(elements, name)
    return path, values_of


def _is_first(element: Element) -> bool:
    return next(element.itersiblings(str(element.tag), preceding=True), None) is None


def _compile_test(condition: str) -> Test:
    if condition == "1":
        return _is_first
    source, _, choices = condition.partition("=")
    wanted, is_negated = frozenset(choices.split("|")), source.endswith("!")
    path, read = split_attribute(source.removesuffix("!"))
    if not path:
        return lambda element: wanted.isdisjoint(read([element])) == is_negated
    below = Paths(path)
    return lambda element: wanted.isdisjoint(read(below.find(element)[0])) == is_negated


class _Branches(dict[object, Sequence["_Step"]]):
    """The steps that may come next, looked up by an element's tag."""

    def __init__(self) -> None:
        self.steps: dict[tuple[str, str], _Step] = {}

    def step(self, name: str, condition: str) -> "_Step":
        if (name, condition) not in self.steps:
            self.steps[name, condition] = _Step(_compile_test(condition) if condition else None)
        return self.steps[name, condition]

    def __missing__(self, tag: object) -> Sequence["_Step"]:
        names = (tag, str(tag).rpartition("}")[2], "*")
        steps = [step for (name, _), step in self.steps.items() if name in names]
        if len(self) < _MAX_REMEMBERED_TAGS:
            self[tag] = steps
        return steps


class _Step:
    """One step of one or more paths. `ends` has the positions of the paths that end with it."""

    __slots__ = ("children", "deep_tags", "descendants", "ends", "test")

    def __init__(self, test: Test | None) -> None:
        self.test = test
        self.ends: list[int] = []
        self.children: _Branches | None = None
        self.descendants = _Branches()
        self.deep_tags: set[str] = set()

    def then(self, slashes: str, name: str, condition: str) -> "_Step":
        if slashes == "//":
            self.deep_tags.add(name if name.startswith("{") else "{*}" + name)
            return self.descendants.step(name, condition)
        if self.children is None:
            self.children = _Branches()
        return self.children.step(name, condition)


def _follow(
    elements: Iterable[Element],
    branches: _Branches,
    found: list[list[Element]],
    scanned: dict[_Step, set[Element]],
) -> None:
    """Take the next steps from each element, adding to `found` where a path ends.

    `scanned` has, for each step, the elements whose descendants it has been through already.
    """
    for element in elements:
        for step in branches[element.tag]:
            if step.test is None or step.test(element):
                for index in step.ends:
                    found[index].append(element)
                if step.children is not None:
                    # A slice is made in one go, which is quicker than stepping through the children.
                    _follow(element[:], step.children, found, scanned)
                if step.deep_tags and scanned.setdefault(step, set()).isdisjoint(element.iterancestors()):
                    scanned[step].add(element)
                    _follow(element.iterdescendants(*step.deep_tags), step.descendants, found, scanned)


class Paths:
    """Several paths, compiled together. One instance is safe to share between threads.

    For example, `titles, names = Paths("title", "creator//surName").find(dataset)`.
    `find` raises `ValueError` for text that is not a path.
    """

    def __init__(self, *paths: str) -> None:
        self._paths = paths
        self._count = len(paths)

    @cached_property
    def _start(self) -> _Step:
        """The tree of steps. It is built on first use, so that unused standards cost nothing at the start."""
        start = _Step(None)
        for index, union in enumerate(self._paths):
            for path in union.split(" | "):
                self._add(start, path, index)
        return start

    def _add(self, start: _Step, path: str, index: int) -> None:
        if _STEP.sub("", path):
            raise ValueError(f"{path!r} is not a path")
        steps = [start]
        for slashes, names, condition in _STEP.findall(path):
            choices = names.strip("()").split("|")
            steps = [step.then(slashes, name, condition) for step in steps for name in choices]
        for step in steps:
            step.ends.append(index)

    def find(self, element: Element) -> list[list[Element]]:
        """Return each path's elements. A leading `//` may match the starting element itself."""
        found: list[list[Element]] = [[] for _ in range(self._count)]
        start = self._start
        if start.children is not None:
            _follow(element[:], start.children, found, {})
        if start.deep_tags:
            _follow(element.iter(*start.deep_tags), start.descendants, found, {})
        return found
