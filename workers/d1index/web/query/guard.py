"""The guard turns a caller's parameters into Solr's. Only what the tables here name is passed on.

Three things keep a private document out of every part of a reply:
- An access filter, which has no tag and so cannot be excluded.
- The same filter on the inner side of a join, which the outer one does not reach.
- A minimum count of 1 for facets, which would otherwise list every term in the index.

`hidden_fields` keeps our bookkeeping out of the documents that are shown.
"""

import re
from collections.abc import Callable, Iterable
from functools import partial

from d1index.indexing.withdrawn import WITHDRAWN_ID
from d1index.repository import Caller
from d1index.repository.solr_access import quoted, readable_filter
from d1index.solr.client import Solr
from d1index.web.errors import HttpError
from d1index.web.query import syntax
from d1index.web.query.hidden_fields import refuse_hidden, without_hidden
from d1index.web.query.ranges import check_buckets
from d1index.web.query.syntax import Local, NotOffered

MAX_QUERY_BYTES = 2 * 2**20

Parameters = dict[str, list[str]]
Check = Callable[[str], str]

# Solr adds an offset to a limit, and some spare room to that, in 32 bits.
_LARGEST_NUMBER = 10**9 // 2
_ACCESS = "d1index.access"
_MARKS = ("tag", "key", "ex", "cache", "cost")
_PARSERS = {
    None: ("q.op", "df"),
    "lucene": ("q.op", "df"),
    "term": ("f",),
    "terms": ("f", "separator"),
    "prefix": ("f",),
    "field": ("f",),
}
_STATISTICS = "min max sum count missing sumOfSquares mean stddev percentiles distinctValues countDistinct"


def _matching(pattern: str, expected: str) -> Check:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text.strip(), re.ASCII):
            raise NotOffered(f"expected {expected}")
        return text.strip()

    return check


def _one_of(*words: str) -> Check:
    return _matching("|".join(words), f"one of {', '.join(words)}")


def _query(text: str) -> str:
    local = Local.read(text)
    if local.parser not in _PARSERS:
        raise NotOffered(f"the query parser {local.parser!s:.50} is not offered here")
    return local.written(syntax.query_text(local.body), (*_MARKS, *_PARSERS[local.parser]))


def _marked(check: Check, allowed: Iterable[str], text: str) -> str:
    if (local := Local.read(text)).parser:
        raise NotOffered("only fields are offered here, not functions or queries")
    return local.written(check(local.body), (*_MARKS, *allowed))


def _number(text: str) -> str:
    """Return a number that fits Java's int. A larger one can only mean "all"."""
    number = int(_matching(r"-?[0-9]{1,20}", "a whole number")(text))
    return str(max(-_LARGEST_NUMBER, min(number, _LARGEST_NUMBER)))


_NUMBER: Check = _number
_FLAG = _matching(r"(?i)true|false|on|off|yes|no", "true or false")
_FIELD = partial(_marked, syntax.field_name, ())
_LITERAL: Check = str

# These may also be given for one field, as f.FIELD.NAME.
_FOR_ANY_FIELD: dict[str, Check] = {
    **dict.fromkeys(("facet.limit", "facet.offset", "facet.mincount", "hl.snippets", "hl.fragsize"), _NUMBER),
    **dict.fromkeys(("facet.missing", "facet.contains.ignoreCase", "facet.range.hardend"), _FLAG),
    **dict.fromkeys(("facet.prefix", "facet.contains", "facet.excludeTerms"), _LITERAL),
    "facet.sort": _one_of("count", "index", "true", "false"),
    "facet.method": _one_of("enum", "fc", "fcs"),
    "facet.range.start": str.strip,
    "facet.range.end": str.strip,
    # An unencoded plus arrives as a space.
    "facet.range.gap": lambda text: re.sub(r"^ (?=[0-9]+[A-Z])", "+", text).strip(),
    "facet.range.other": _one_of("before", "after", "between", "none", "all"),
    "facet.range.include": _one_of("lower", "upper", "edge", "outer", "all"),
    "stats.facet": syntax.field_name,
    "stats.calcdistinct": _FLAG,
}
_CHECKS: dict[str, Check] = {
    **_FOR_ANY_FIELD,
    **dict.fromkeys(("q", "fq", "facet.query", "group.query", "q.alt", "bq", "hl.q"), _query),
    **dict.fromkeys(("start", "rows", "ps", "qs", "group.limit", "group.offset", "timeAllowed"), _NUMBER),
    **dict.fromkeys(("indent", "omitHeader", "sow", "facet", "stats", "hl", "hl.requireFieldMatch"), _FLAG),
    **dict.fromkeys(("group", "group.main", "group.ngroups", "group.truncate", "group.facet"), _FLAG),
    **dict.fromkeys(("hl.simple.pre", "hl.simple.post", "hl.tag.pre", "hl.tag.post"), _LITERAL),
    "archived": syntax.query_text,
    "q.op": _one_of("AND", "OR"),
    "df": syntax.field_name,
    "defType": _one_of("lucene", "edismax", "dismax"),
    "qf": syntax.boosted_fields,
    "pf": syntax.boosted_fields,
    "mm": _matching(r"[0-9<% -]{1,100}", "a number or a percentage"),
    "tie": _matching(r"[0-9.]{1,20}", "a number"),
    "fl": syntax.returned_fields,
    "hl.fl": syntax.returned_fields,
    "sort": syntax.sort_order,
    "group.sort": syntax.sort_order,
    "cursorMark": _matching(r"[\w+/=*-]+", "* or the nextCursorMark of a reply"),
    "wt": _one_of("xml", "json", "csv"),
    "json.nl": _one_of("flat", "map", "arrarr", "arrmap", "arrntv"),
    "echoParams": _one_of("explicit", "none"),
    "facet.field": _FIELD,
    "facet.range": _FIELD,
    "facet.pivot": partial(_marked, syntax.field_names, ("stats", "range", "query")),
    "facet.pivot.mincount": _NUMBER,
    "stats.field": partial(_marked, syntax.field_name, (*_STATISTICS.split(), "cardinality")),
    "group.field": syntax.field_name,
    "group.format": _one_of("grouped", "simple"),
}

# Solr ignores a name that it does not know, and clients count on that. So do we, but a caller who asks
# for one of Solr's own features is told that it is missing. Neither kind is passed on.
_KNOWN_TO_SOLR = re.compile(
    r"(?i).*\..*|qt|shards|collection|distrib|isShard|ids?|debug.*|explainOther|terms|mlt|spellcheck|suggest|"
    r"tv|json|expand.*|rq|bf|boost|uf|expr|stmt|useParams|tr|_route_",
    re.DOTALL,
)


def guarded(
    given: Iterable[tuple[str, str]], caller: Caller, solr: Solr, stored_fields: Callable[[], Iterable[str]]
) -> Parameters:
    """Return the parameters for Solr's /select, or refuse with the one that is not offered.

    `stored_fields` gives the names of the fields that `*` stands for.
    """
    safe: Parameters = {}
    for name, value in given:
        try:
            if name in ("q", "fq") and (local := Local.read(value)).parser == "join":
                value = _join(local, safe, caller)
            elif check := _check_of(name):
                value = value and check(value)
            elif _KNOWN_TO_SOLR.fullmatch(name):
                raise NotOffered("this node does not offer it")
            else:
                continue
            if not caller.is_admin:
                # The checked value is what Solr gets, with the escapes of local parameters undone.
                refuse_hidden(value)
        except NotOffered as error:
            raise HttpError(400, f"The parameter {name[:100]!r} cannot be used: {error}.") from None
        if value:
            safe.setdefault(name, []).append(value)
    if not caller.is_admin:
        safe["fl"] = [without_hidden(",".join(safe.get("fl", ["*"])), stored_fields)]
        if "hl.fl" in safe:
            safe["hl.fl"] = [without_hidden(",".join(safe["hl.fl"]), stored_fields)]
    _drop_empty_counts(safe)
    _limit_ranges(safe)
    access = access_filter(solr, caller)
    if any(name.startswith("d1index.") for name in safe):
        safe[_ACCESS] = [access]
    # Metacat answers in XML unless told otherwise.
    return {"wt": ["xml"], **safe, "fq": [*safe.get("fq", ()), access], "expandMacros": ["false"]}


def access_filter(solr: Solr, caller: Caller) -> str:
    """Return a query for the documents that the caller may read."""
    if caller.is_admin:
        return f"{{!lucene q.op=OR}}*:* -id:{quoted(WITHDRAWN_ID)}"
    return readable_filter(solr, caller)


def _check_of(name: str) -> Check | None:
    if match := re.fullmatch(r"f\.[A-Za-z_]\w*\.(.*)", name, re.ASCII):
        return _FOR_ANY_FIELD.get(match[1])
    return _CHECKS.get(name)


def _join(local: Local, safe: Parameters, caller: Caller) -> str:
    if not {"from", "to"} <= local.parameters.keys() or not local.body.strip():
        raise NotOffered("a join needs from, to and a query")
    inner = f"d1index.join{len(safe)}"
    safe[inner] = [_query(f"*:* {local.body}" if syntax.only_excludes(local.body) else local.body)]
    if not caller.is_admin:
        refuse_hidden(safe[inner][0])
    both = f"+filter({{!query v=${inner}}}) +filter({{!query v=${_ACCESS}}})"
    return local.written(both, ("from", "to", *_MARKS))


def _for_field(safe: Parameters, field: str, name: str, default: str) -> str:
    return (safe.get(f"f.{field}.{name}") or safe.get(name) or [default])[0]


def _drop_empty_counts(safe: Parameters) -> None:
    """Per field, because a range's empty buckets say nothing and MetacatUI's charts need them."""
    for field in {Local.read(value).body for value in safe.get("facet.field", ())}:
        safe[f"f.{field}.facet.mincount"] = [str(max(1, int(_for_field(safe, field, "facet.mincount", "1"))))]
    if "facet.pivot" in safe:
        safe["facet.pivot.mincount"] = [str(max(1, int(safe.get("facet.pivot.mincount", ["1"])[0])))]


def _limit_ranges(safe: Parameters) -> None:
    for field in {Local.read(value).body for value in safe.get("facet.range", ())}:
        try:
            check_buckets(*(_for_field(safe, field, f"facet.range.{n}", "") for n in ("start", "end", "gap")))
        except NotOffered as error:
            raise HttpError(400, f"The range facet on {field} cannot be used: {error}.") from None
