"""This module fills a cart from a search, and lists a cart's files as URLs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from urllib.parse import quote

from starlette.datastructures import QueryParams

from d1index.views.bags.bag import MAX_CHOSEN, check_cart
from d1index.views.members import look_up
from d1index.views.nodes import Kind
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.member_node.calls import BASE
from d1index.web.packages.access import tree_of
from d1index.web.query.proxy import SolrProxy

CHOOSERS = ("pid", "q", "fq", "packages")


def chosen_identifiers(call: RequestContext, asked: QueryParams) -> list[str]:
    """Return what `pid` names and what `q` finds for this caller. Raises `HttpError` if neither is given."""
    pids, queries = asked.getlist("pid"), asked.getlist("q")
    whole_packages = asked.get("packages", "false").lower()
    if whole_packages not in ("true", "false"):
        raise HttpError(400, "packages must be true or false.")
    if not queries and pids and "fq" not in asked and "packages" not in asked:
        return pids
    # A search box that was left empty must not download the repository.
    if len(queries) != 1 or not queries[0].strip():
        raise HttpError(400, "Name each object or package in the cart with `pid`, or give one search as `q`.")
    filters = [*asked.getlist("fq"), "-archived:true"]
    found = call.site.shared(SolrProxy).documents(queries[0], filters, ["id", "resourceMap"], call.caller)
    hits = {hit["id"]: hit.get("resourceMap", ()) for hit in islice(found, MAX_CHOSEN + 1)}
    if len(hits) > MAX_CHOSEN:
        raise HttpError(400, f"The search finds more than {MAX_CHOSEN:,} objects. Narrow it.")
    # The index may lag behind a revocation or a delete, so the store decides.
    readable = list(_readable(call, hits))
    if whole_packages == "false":
        return [*pids, *readable]
    maps = _readable(call, {name for pid in readable for name in hits[pid]})
    chosen = set()
    for pid in readable:
        holders = [name for name in hits[pid] if name in maps]
        chosen.update([name for name in holders if maps[name]] or holders or [pid])
    return [*pids, *sorted(chosen)]


def _readable(call: RequestContext, pids: Iterable[str]) -> dict[str, bool]:
    """Return those that the caller may read now, each with whether it is a current version."""
    return {
        pid: not (member.archived or member.summary.obsoleted_by)
        for pid in pids
        if (member := look_up(call.repository, pid)) and member.summary.readable_by(call.caller)
    }


def file_urls(call: RequestContext, identifiers: Sequence[str]) -> Iterator[str]:
    """Yield the address of each file in the cart, once.

    All are this server's own, since a client sends its token to every one of them. So a file that is held
    elsewhere is there as its record.
    """
    check_cart(identifiers)
    nodes = tree_of(call).walk_cart(identifiers)
    base = call.url(BASE)
    for pid in dict.fromkeys(nodes[path].pid for path in sorted(nodes) if nodes[path].kind is Kind.FILE):
        yield f"{base}/v2/object/{quote(str(pid), safe='')}"
