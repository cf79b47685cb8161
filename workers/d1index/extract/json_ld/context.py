"""This module processes JSON-LD contexts: it defines their terms, and expands names to IRIs."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from d1index.extract.iris import is_absolute, resolve
from d1index.extract.json_ld.known_contexts import SCHEMA_ORG, SCHEMA_ORG_IRI, known_context
from d1index.extract.json_text import UnreadableJson, clean_text
from d1index.model.fields import excerpt

_KEYWORDS = """@base @container @context @direction @graph @id @import @included @index @json @language @list
    @nest @none @prefix @propagate @protected @reverse @set @type @value @version @vocab"""
KEYWORDS = frozenset(_KEYWORDS.split())

# Every nested context copies the terms in force, so many of both would take quadratic time.
MAX_TERM_STEPS = 2_000_000
_MAX_PREFIX_CHAIN = 20
# A prefix is repeated at each use, so a huge one would multiply the size of the document.
_MAX_PREFIX_LENGTH = 2000
_RESERVED = re.compile(r"@[A-Za-z]+")


@dataclass(frozen=True, slots=True)
class Term:
    """The definition of a term. `iri` is None for a term that is to be ignored.

    `given` is the definition as written, where an entry that is null differs from one that is absent.
    """

    iri: str | None
    value_type: str | None = None
    containers: frozenset[str] = frozenset()
    is_reverse: bool = False
    is_prefix: bool = False
    given: dict[str, Any] = field(default_factory=dict)


NO_TERM = Term(None)


@dataclass(eq=False, slots=True)
class Context:
    """The terms and defaults in force at one place in a document.

    `previous` is set if the context stops at the next node, as one that is scoped to a type does.
    """

    terms: dict[str, Term] = field(default_factory=dict)
    base: str | None = None
    vocabulary: str | None = None
    language: str | None = None
    direction: str | None = None
    previous: "Context | None" = None

    def term(self, name: str | None) -> Term:
        """Return a name's definition, which is empty if it has none."""
        return self.terms.get(name, NO_TERM) if name is not None else NO_TERM

    def expand(self, name: str, *, as_term: bool = True, against_base: bool = False) -> str | None:
        """Return the IRI or keyword that a name stands for. An `@id` is not a term: it has only prefixes."""
        if name[:1] == "@" and _RESERVED.fullmatch(name):
            return name if name in KEYWORDS else None
        term = self.terms.get(name)
        if term and (as_term or term.iri in KEYWORDS):
            return term.iri
        prefix, colon, rest = name.partition(":")
        if colon and prefix:
            if prefix == "_" or rest.startswith("//"):
                return name
            if (start := self.terms.get(prefix)) and start.iri and start.is_prefix:
                return start.iri + rest
            if is_absolute(name):
                return name
        if as_term and self.vocabulary is not None:
            return self.vocabulary + name
        return resolve(self.base, name) if against_base else name


def listed(value: Any) -> list[Any]:
    """Return a JSON array as it is, and any other value in a list of its own."""
    return value if isinstance(value, list) else [value]


class ContextProcessor:
    """The processor of one document's contexts. It adds each unknown remote one to `problems`."""

    def __init__(self, base: str | None, problems: list[str]) -> None:
        self._base, self._problems = base, problems
        self._steps = 0
        # A scoped context is applied wherever its term is used. The keys stay valid, as the document lives.
        self._made: dict[tuple[Context, int, bool], Context] = {}

    def apply(self, active: Context, local: Any, *, propagate: bool = True) -> Context:
        """Return the context that an `@context` makes of the active one.

        Raises `UnreadableJson` past a limit.
        """
        key = (active, id(local), propagate)
        if key not in self._made:
            self._made[key] = self._apply(active, local, propagate)
        return self._made[key]

    def _apply(self, active: Context, local: Any, propagate: bool) -> Context:
        if isinstance(local, dict) and isinstance(local.get("@propagate"), bool):
            propagate = local["@propagate"]
        context = replace(active, terms=dict(active.terms))
        self._count(len(context.terms))
        if not propagate and context.previous is None:
            context.previous = active
        for item in listed(local):
            if item is None:
                context = Context(base=self._base, previous=None if propagate else context.previous)
            elif isinstance(item, dict):
                if "@import" in item:
                    self._add_remote(context, str(item["@import"]))
                self._count(len(item))
                _Definitions(context, item).add_all()
            else:
                self._add_remote(context, str(item))
        return context

    def _add_remote(self, context: Context, url: str) -> None:
        if known_context(url) is None:
            self._problems.append(f"the context {excerpt(clean_text(url))} was not fetched")
            if context.vocabulary:
                return
            url = SCHEMA_ORG  # The likeliest vocabulary of a document that is filed as schema.org.
        known = _processed(url)
        self._count(len(known.terms))
        context.terms.update(known.terms)
        context.vocabulary = known.vocabulary or context.vocabulary

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_TERM_STEPS:
            raise UnreadableJson(f"its contexts define more than {MAX_TERM_STEPS:,} terms in all")


@lru_cache(32)
def _processed(url: str) -> Context:
    context = Context()
    _Definitions(context, known_context(url) or {}).add_all()
    return context


class _Definitions:
    """One `@context` object, whose terms are added to a context. They may refer to one another."""

    def __init__(self, context: Context, local: dict[str, Any]) -> None:
        self._context, self._local = context, local
        self._waiting = {name for name in local if name and not _RESERVED.fullmatch(name)}
        self._depth = 0

    def add_all(self) -> None:
        context, local = self._context, self._local
        if "@base" in local:
            base = local["@base"]
            context.base = _bounded(resolve(context.base, base)) if isinstance(base, str) else None
        if "@vocab" in local:
            name = local["@vocab"]
            iri = context.expand(name, against_base=True) if isinstance(name, str) else None
            context.vocabulary = _bounded(iri)
        if "@language" in local:
            context.language = local["@language"] if isinstance(local["@language"], str) else None
        if "@direction" in local:
            context.direction = local["@direction"] if isinstance(local["@direction"], str) else None
        for name in local:
            self._define(name)

    def _define(self, name: str) -> None:
        if name not in self._waiting or self._depth > _MAX_PREFIX_CHAIN:
            return
        self._waiting.remove(name)
        earlier = self._context.terms.pop(name, None)
        self._depth += 1
        term = self._term(name, self._local[name]) or earlier
        self._depth -= 1
        if term:
            self._context.terms[name] = term

    def _expand(self, name: str) -> str | None:
        self._define(name)
        self._define(name.partition(":")[0])
        return self._context.expand(name)

    def _term(self, name: str, written: Any) -> Term | None:
        """Return the term's definition, or None if it is faulty."""
        given = written if isinstance(written, dict) else {"@id": written}
        target = given.get("@reverse", given.get("@id", name))
        if target is None:
            return Term(None, given=given)
        if not isinstance(target, str) or (_RESERVED.fullmatch(target) and target not in KEYWORDS):
            return None
        iri = _bounded(self._expand(target))
        if iri is None or not (":" in iri or iri in KEYWORDS):
            return None
        value_type = given.get("@type")
        containers = frozenset(each for each in listed(given.get("@container")) if isinstance(each, str))
        value_type = self._expand(value_type) if isinstance(value_type, str) else None
        if "@type" in containers:
            value_type = value_type or "@id"
        # Version 1.0 let any term be a prefix, so one that is defined in the long form needs no `@prefix`.
        is_prefix = given.get("@prefix", iri[-1] in ":/?#[]@" or iri.startswith("_:")) is True
        return Term(iri, value_type, containers, "@reverse" in given, is_prefix, given)


def _bounded(iri: str | None) -> str | None:
    """Return an IRI that may start others, or None if it is too long. schema.org's gains its final slash."""
    if iri is None or len(iri) > _MAX_PREFIX_LENGTH:
        return None
    return iri.rstrip("/") + "/" if SCHEMA_ORG_IRI.fullmatch(iri) else iri
