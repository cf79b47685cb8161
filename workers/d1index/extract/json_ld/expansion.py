"""This module expands JSON-LD: names become full IRIs, and every value an object in a list."""

from typing import Any

from d1index.extract.json_ld.context import KEYWORDS, Context, ContextProcessor, Term, listed
from d1index.extract.json_text import Number, UnreadableJson
from d1index.model.xml import TOO_DEEP

Expanded = dict[str, Any]

_MAP_CONTAINERS = frozenset(("@index", "@type", "@id"))


def expand(
    document: Any, problems: list[str], *, base: str | None = None, context: Any = None
) -> list[Expanded]:
    """Return the expanded form of parsed JSON, with its entries in the order in which they were written.

    `base` is the document's own address, and `context` applies before its own. Remote contexts that we do
    not know are added to `problems`. Raises `UnreadableJson` past a limit.
    """
    contexts = ContextProcessor(base, problems)
    active = Context(base=base)
    try:
        if context is not None:
            active = contexts.apply(active, context)
        expanded = _Expander(contexts).element(active, None, document)
    except RecursionError:
        raise UnreadableJson(TOO_DEEP) from None
    if isinstance(expanded, dict) and list(expanded) == ["@graph"]:
        expanded = expanded["@graph"]
    return _as_list(expanded)


def _as_list(expanded: Any) -> list[Any]:
    return [] if expanded is None else listed(expanded)


def _is_string(value: Any) -> bool:
    return isinstance(value, str) and not isinstance(value, Number)


def _is_graph(item: Expanded) -> bool:
    return "@graph" in item and item.keys() <= {"@graph", "@id", "@index"}


class _Expander:
    """The expansion algorithm. In its methods, `key` is the property as written whose value is at hand."""

    def __init__(self, contexts: ContextProcessor) -> None:
        self._contexts = contexts

    def element(self, context: Context, key: str | None, element: Any, *, from_map: bool = False) -> Any:
        """Return an object, a list of objects, or None for what expands to nothing."""
        term = context.term(key)
        if isinstance(element, list):
            items: list[Expanded] = []
            for item in element:
                expanded = self.element(context, key, item, from_map=from_map)
                is_inner_list = isinstance(expanded, list) and "@list" in term.containers
                items += [{"@list": expanded}] if is_inner_list else _as_list(expanded)
            return items
        if not isinstance(element, dict):
            if element is None or key in (None, "@graph"):
                return None
            return _value(self._scoped(context, term), key, element)
        if context.previous and not from_map:
            keywords = [context.expand(name) for name in element]
            if "@value" not in keywords and keywords != ["@id"]:
                context = context.previous
        context = self._scoped(context, term)
        if "@context" in element:
            context = self._contexts.apply(context, element["@context"])
        result: Expanded = {}
        self._entries(self._typed(context, element), context, key, element, result)
        return _finished(result, key)

    def _scoped(self, context: Context, term: Term, *, propagate: bool = True) -> Context:
        if "@context" not in term.given:
            return context
        return self._contexts.apply(context, term.given["@context"], propagate=propagate)

    def _typed(self, context: Context, element: Expanded) -> Context:
        """Return the context with those added that are scoped to the element's types."""
        typed = context
        for name in sorted(name for name in element if (context.term(name).iri or name) == "@type"):
            for kind in sorted(filter(_is_string, listed(element[name]))):
                typed = self._scoped(typed, context.term(kind), propagate=False)
        return typed

    def _entries(
        self, context: Context, untyped: Context, key: str | None, element: Expanded, result: Expanded
    ) -> None:
        """Add an object's entries to `result`. Its types are expanded in the `untyped` context."""
        for name, value in element.items():
            iri = context.expand(name) if name != "@context" else None
            term = context.term(name)
            if iri == "@nest":
                for nested in listed(value):
                    if isinstance(nested, dict):
                        self._entries(self._scoped(context, term), untyped, name, nested, result)
            elif iri == "@type":
                _add_types(untyped, value, result)
            elif iri in KEYWORDS:
                self._keyword(context, key, str(iri), value, result)
            elif iri and ":" in iri:
                if term.value_type == "@json":
                    expanded = {"@value": value, "@type": "@json"}
                elif isinstance(value, dict) and _is_map(term, value):
                    expanded = self._map(context, name, value)
                else:
                    expanded = self.element(context, name, value)
                if expanded is not None:
                    _add_property(result, iri, term, expanded)

    def _keyword(self, context: Context, key: str | None, keyword: str, value: Any, result: Expanded) -> None:
        if keyword == "@id" and isinstance(value, str):
            result["@id"] = context.expand(value, as_term=False, against_base=True)
        elif keyword == "@value" or (keyword in ("@language", "@direction", "@index") and _is_string(value)):
            result[keyword] = value
        elif keyword in ("@graph", "@included"):
            result.setdefault(keyword, []).extend(_as_list(self.element(context, "@graph", value)))
        elif keyword == "@set" or (keyword == "@list" and key not in (None, "@graph")):
            result[keyword] = _as_list(self.element(context, key, value))
        elif keyword == "@reverse" and isinstance(value, dict):
            reverse = self.element(context, "@reverse", value)
            for iri, items in reverse.items() if isinstance(reverse, dict) else ():
                if iri == "@reverse":  # Reversed twice, a property is itself again.
                    for forward, values in items.items():
                        result.setdefault(forward, []).extend(values)
                elif iri not in KEYWORDS:
                    result.setdefault("@reverse", {}).setdefault(iri, []).extend(items)

    def _map(self, context: Context, key: str, entries: Expanded) -> Any:
        """Return the values of a map by language, index, id or type."""
        term = context.term(key)
        if "@language" in term.containers:
            return _language_map(context, term, entries)
        items = []
        for index, values in entries.items():
            inner = context
            if "@index" not in term.containers:
                inner = context.previous or context
            if "@type" in term.containers:
                inner = self._scoped(inner, inner.term(index))
            for item in self.element(inner, key, listed(values), from_map=True):
                if "@graph" in term.containers and not _is_graph(item):
                    item = {"@graph": [item]}
                if context.expand(index) != "@none":
                    _add_index(context, term, index, item)
                items.append(item)
        return items


def _is_map(term: Term, value: Expanded) -> bool:
    # A value object where a language map should be is common, and plain in its meaning.
    if "@language" in term.containers:
        return "@value" not in value
    return not _MAP_CONTAINERS.isdisjoint(term.containers)


def _language_map(context: Context, term: Term, entries: Expanded) -> list[Expanded]:
    direction = term.given.get("@direction", context.direction)
    items = []
    for language, values in entries.items():
        tags = {} if context.expand(language) == "@none" else {"@language": language}
        if direction:
            tags["@direction"] = direction
        items += [{"@value": text, **tags} for text in listed(values) if isinstance(text, str)]
    return items


def _add_index(context: Context, term: Term, index: str, item: Expanded) -> None:
    """Give an item of a map what its key says about it."""
    index_key = term.given.get("@index")
    if "@index" not in term.containers:
        if "@id" in term.containers:
            item.setdefault("@id", context.expand(index, as_term=False, against_base=True))
        elif kind := context.expand(index, against_base=True):
            item["@type"] = [kind, *_as_list(item.get("@type"))]
    elif not isinstance(index_key, str):
        item.setdefault("@index", index)
    elif (iri := context.expand(index_key)) and iri not in KEYWORDS:
        item[iri] = [_value(context, index_key, index), *item.get(iri, [])]


def _add_types(context: Context, value: Any, result: Expanded) -> None:
    names = (context.expand(name.strip(), against_base=True) for name in filter(_is_string, listed(value)))
    result.setdefault("@type", []).extend(filter(None, names))


def _add_property(result: Expanded, iri: str, term: Term, expanded: Any) -> None:
    items = listed(expanded)
    if "@list" in term.containers and not (isinstance(expanded, dict) and "@list" in expanded):
        items = [{"@list": items}]
    if "@graph" in term.containers and term.containers.isdisjoint(("@id", "@index")):
        items = [{"@graph": [item]} for item in items]
    holder = result.setdefault("@reverse", {}) if term.is_reverse else result
    holder.setdefault(iri, []).extend(items)


def _value(context: Context, key: str | None, value: Any) -> Expanded:
    """Return the object for a string, number or boolean."""
    term = context.term(key)
    if term.value_type in ("@id", "@vocab") and _is_string(value):
        return {"@id": context.expand(value, as_term=term.value_type == "@vocab", against_base=True)}
    result = {"@value": value}
    if term.value_type not in (None, "@id", "@vocab", "@none"):
        result["@type"] = term.value_type
    elif _is_string(value):
        for keyword, default in (("@language", context.language), ("@direction", context.direction)):
            if _is_string(tag := term.given.get(keyword, default)):
                result[keyword] = tag
    return result


def _finished(result: Expanded, key: str | None) -> Any:
    """Return what an object comes to, once its entries are expanded."""
    is_free = key in (None, "@graph")
    if "@value" in result:
        if types := result.pop("@type", None):
            result["@type"] = listed(types)[0]
        is_empty = result["@value"] is None and result.get("@type") != "@json"
        return None if is_empty or is_free else result
    if "@set" in result:
        return result["@set"]
    if list(result) == ["@language"] or (is_free and list(result) in ([], ["@id"])):
        return None
    return result
