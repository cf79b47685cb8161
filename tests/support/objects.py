"""Small DataONE objects for tests, written without the product's own writers."""

from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import quote
from xml.sax.saxutils import escape

ORE = "http://www.openarchives.org/ore/terms"
RDF = "http://www.w3.org/TR/rdf-syntax-grammar"
EML = "https://eml.ecoinformatics.org/eml-2.2.0"
JSON_LD = "science-on-schema.org/Dataset;ld+json"
ANNOTATION = "http://docs.annotatorjs.org/en/v1.2.x/annotation-format.html"
OWNER = "CN=owner,DC=example,DC=org"
TEAM = "CN=team,DC=example,DC=org"


@dataclass(frozen=True)
class Thing:
    """An object and its system metadata. Change it with `dataclasses.replace`."""

    pid: str
    format_id: str = "text/csv"
    content: bytes | None = b"a,b\n"
    readers: tuple = ("public",)
    owner: str = OWNER
    archived: bool = False
    series_id: str | None = None
    obsoletes: str | None = None
    obsoleted_by: str | None = None
    uploaded: str = "2025-01-02T03:04:05.678+00:00"
    modified: str = "2025-01-02T03:04:05.678+00:00"

    @property
    def sysmeta(self):
        def element(name, value):
            return f"<{name}>{escape(value)}</{name}>" if value else ""

        content = self.content or b""
        rules = "".join(
            f"<allow>{element('subject', s)}<permission>read</permission></allow>" for s in self.readers
        )
        return (
            '<d1:systemMetadata xmlns:d1="http://ns.dataone.org/service/types/v2.0">'
            f"{element('identifier', self.pid)}{element('formatId', self.format_id)}"
            f"<size>{len(content)}</size>"
            f'<checksum algorithm="SHA-256">{sha256(content).hexdigest()}</checksum>'
            f"{element('rightsHolder', self.owner)}{rules and f'<accessPolicy>{rules}</accessPolicy>'}"
            f"{element('obsoletes', self.obsoletes)}{element('obsoletedBy', self.obsoleted_by)}"
            f"<archived>{str(self.archived).lower()}</archived>{element('dateUploaded', self.uploaded)}"
            f"{element('dateSysMetadataModified', self.modified)}{element('seriesId', self.series_id)}"
            "</d1:systemMetadata>"
        ).encode()


def uri(pid):
    return "https://cn.dataone.org/cn/v2/resolve/" + quote(pid, safe="")


def rdf(*nodes):
    return (
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:schema="https://schema.org/"'
        f' xmlns:ore="{ORE}/" xmlns:cito="http://purl.org/spar/cito/" xmlns:prov="http://www.w3.org/ns/prov#"'
        ' xmlns:dcterms="http://purl.org/dc/terms/" xmlns:rdfs="http://www.w3.org/2000/01/rdf-schema#">'
        f"{''.join(nodes)}</rdf:RDF>"
    ).encode()


def node(pid, *statements):
    identifier = f"<dcterms:identifier>{escape(pid)}</dcterms:identifier>"
    return f'<rdf:Description rdf:about="{uri(pid)}">{identifier}{"".join(statements)}</rdf:Description>'


def link(predicate, pid):
    return f'<{predicate} rdf:resource="{uri(pid)}"/>'


def package(pid, members=(), pairs=(), derived=(), extra="", locations=None, **properties):
    """A map. `pairs` are (metadata, data), `derived` (result, source), and `extra` is more RDF/XML.

    `locations` has the path of some of the members.
    """
    aggregation = uri(pid) + "#aggregation"
    content = rdf(
        node(
            pid, f'<rdf:type rdf:resource="{ORE}/ResourceMap"/><ore:describes rdf:resource="{aggregation}"/>'
        ),
        f'<rdf:Description rdf:about="{aggregation}">',
        *(link("ore:aggregates", member) for member in members),
        "</rdf:Description>",
        *(node(member) for member in members),
        *(node(metadata, link("cito:documents", data)) for metadata, data in pairs),
        *(node(result, link("prov:wasDerivedFrom", source)) + node(source) for result, source in derived),
        *(
            node(name, f"<prov:atLocation>{escape(path)}</prov:atLocation>")
            for name, path in (locations or {}).items()
        ),
        extra,
    )
    return Thing(pid, **{"format_id": ORE, "content": content, **properties})


def dataset(pid, title="Kelp forest survey", **properties):
    content = (
        '<eml:eml xmlns:eml="https://eml.ecoinformatics.org/eml-2.2.0">'
        f"<dataset><title>{escape(title)}</title></dataset></eml:eml>"
    )
    return Thing(pid, EML, content.encode(), **properties)
