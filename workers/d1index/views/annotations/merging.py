"""An object's annotations are merged from its own document, its system metadata, maps and EML."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache

from pyoxigraph import Literal, NamedNode, RdfFormat, Triple, parse, serialize

from d1index.extract.map_graph import CITO, ORE, PROV
from d1index.logs import log
from d1index.model.claims import MENTIONED_BY, RESOURCE_MAP
from d1index.model.errors import D1IndexError
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import UnreadableXml
from d1index.repository import Caller, NotFound
from d1index.solr.client import Solr
from d1index.views.annotations.eml import EmlStatements, is_eml
from d1index.views.annotations.maps import MapStatements
from d1index.views.annotations.terms import (
    DCTERMS,
    PREFIXES,
    SCHEMA,
    Resource,
    Statement,
    iri,
    object_node,
    pid_of,
)
from d1index.views.members import Member, look_up
from d1index.views.package_list import readable_maps
from d1index.views.packages import Packages, read_document
from d1index.views.tree import Tree

FORMATS = {"application/ld+json": RdfFormat.JSON_LD, "application/n-triples": RdfFormat.N_TRIPLES}

# Without Solr, only reading the maps tells which of them name an object.
MOST_MAPS_SEARCHED = 500
_DOCUMENTS_KEPT = 8


def render(triples: Iterable[Triple], media_type: str) -> bytes:
    return serialize(triples, format=FORMATS[media_type], prefixes=PREFIXES) or b""


class Annotations:
    """This class gathers the statements about an object that a caller may read. Threads may share it."""

    def __init__(self, packages: Packages, solr: Solr | None) -> None:
        self._packages, self._repository, self._solr = packages, packages.repository, solr
        self._host = packages.repository.resolve_host
        # The cid is in the key because Metacat, unlike our own writer, lets a deleted pid be used again.
        self._map = lru_cache(_DOCUMENTS_KEPT)(
            lambda pid, cid: MapStatements(pid, read_document(self._repository, pid), self._host)
        )
        self._eml = lru_cache(_DOCUMENTS_KEPT)(
            lambda pid, cid: EmlStatements(pid, read_document(self._repository, pid))
        )

    def of(self, caller: Caller, identifier: str, packages: Sequence[str] = ()) -> list[Triple]:
        """Return the statements, without any that come from or name an object that the caller is refused.

        Maps are looked for, and `packages` adds to those that are found.
        """
        meta = self._repository.system_metadata(caller, identifier)
        pid, me = str(meta.identifier), object_node(str(meta.identifier), self._host)
        names = (
            [pid, meta.series_id]
            if meta.series_id and self._repository.head(meta.series_id) == pid
            else [pid]
        )
        found = cache(lambda name: look_up(self._repository, name))

        def is_refused(name: str | None) -> bool:
            return bool(name and (member := found(name)) and not member.summary.readable_by(caller))

        def readable(candidates: Iterable[str | None]) -> list[Member]:
            members = (found(name) for name in dict.fromkeys(candidates) if name and not is_refused(name))
            return [member for member in members if member and member.content]

        statements = [*self._from_system_metadata(meta, me), *self._from_document(pid)]
        first = [pid_of(value) for _, predicate, value in statements if predicate == ORE + "isAggregatedBy"]
        for source in readable([*packages, *first, *self._maps_naming(caller, names)]):
            if source.content and self._repository.formats.is_map(source.summary.format_id):
                with suppress(UnreadableXml, NotFound):
                    for name in names:
                        statements += self._map(source.pid, source.content.cid).about(name, me)
        documents = [pid_of(v) for s, p, v in statements if s == me and p == CITO + "isDocumentedBy"]
        for source in readable([pid, *documents]):
            if source.content and is_eml(source.summary.format_id):
                with suppress(UnreadableXml, NotFound):
                    eml = self._eml(source.pid, source.content.cid)
                    statements += (
                        eml.about_itself(me) if source.pid == pid else eml.about(pid, meta.file_name, me)
                    )
        triples = {
            Triple(subject, link, value)
            for subject, predicate, value in statements
            if (link := iri(predicate)) and not is_refused(pid_of(subject)) and not is_refused(pid_of(value))
        }
        return sorted(triples, key=lambda triple: (triple.subject != me, str(triple)))

    def _from_system_metadata(self, meta: SystemMetadata, me: NamedNode) -> Iterator[Statement]:
        algorithm = (meta.checksum_algorithm or "").lower().replace("-", "")
        texts = {
            DCTERMS + "identifier": meta.identifier,
            DCTERMS + "format": meta.format_id,
            SCHEMA + "name": meta.file_name,
            SCHEMA + "identifier": meta.checksum and f"hash://{algorithm}/{meta.checksum.lower()}",
        }
        yield from ((me, predicate, Literal(text)) for predicate, text in texts.items() if text)
        if meta.size is not None:
            yield me, SCHEMA + "contentSize", Literal(meta.size)
        if meta.obsoletes:
            yield me, PROV + "wasRevisionOf", object_node(meta.obsoletes, self._host)

    def _from_document(self, pid: str) -> Iterator[Statement]:
        document = (self._repository.objects.annotations(pid) or b"").removeprefix(b"\xef\xbb\xbf")
        # A line at a time, so that a faulty statement costs only itself.
        for line in document.splitlines():
            try:
                for quad in parse(line, RdfFormat.N_TRIPLES):
                    if isinstance(quad.subject, Resource) and not isinstance(quad.object, Triple):
                        yield quad.subject, quad.predicate.value, quad.object
            except SyntaxError as error:
                log(logging.WARNING, "annotation_unreadable", pid=pid, cause=error)

    def _maps_naming(self, caller: Caller, names: list[str]) -> list[str]:
        if self._solr:
            try:
                indexed = self._solr.get(names, [RESOURCE_MAP, MENTIONED_BY])
            except D1IndexError as error:
                log(logging.WARNING, "packages_by_scan", cause=error)
            else:
                if indexed:
                    links = (
                        fields.get(name, ())
                        for fields in indexed.values()
                        for name in (RESOURCE_MAP, MENTIONED_BY)
                    )
                    return [pid for pids in links for pid in pids]
        maps = []
        for pid in readable_maps(Tree(self._packages, caller), MOST_MAPS_SEARCHED):
            if (member := look_up(self._repository, pid)) and member.content:
                maps += [pid] if any(name in self._packages.parsed(member).members for name in names) else []
        return maps
