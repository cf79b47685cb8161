"""The system metadata and resource maps of the workload."""

import hashlib
from urllib.parse import quote
from xml.sax.saxutils import escape, quoteattr

ORE = "http://www.openarchives.org/ore/terms"
OWNER = "CN=owner,DC=example,DC=org"


def sha256(data):
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()


def sysmeta(
    pid,
    format_id,
    content,
    *,
    public=True,
    obsoletes=None,
    obsoleted_by=None,
    archived=False,
    series_id=None,
    file_name=None,
):
    def element(name, value):
        return f"    <{name}>{escape(value)}</{name}>\n" if value else ""

    reader = "public" if public else "CN=team,DC=example,DC=org"
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
        '<ns3:systemMetadata xmlns:ns3="http://ns.dataone.org/service/types/v2.0">\n'
        + element("serialVersion", "1")
        + element("identifier", pid)
        + element("formatId", format_id)
        + element("size", str(len(content)))
        + f'    <checksum algorithm="SHA-256">{sha256(content)}</checksum>\n'
        + element("submitter", OWNER)
        + element("rightsHolder", OWNER)
        + f"    <accessPolicy><allow><subject>{reader}</subject>"
        "<permission>read</permission></allow></accessPolicy>\n"
        + element("obsoletes", obsoletes)
        + element("obsoletedBy", obsoleted_by)
        + element("archived", "true" if archived else "false")
        + element("dateUploaded", "2025-01-02T03:04:05.678+00:00")
        + element("dateSysMetadataModified", "2025-01-02T03:04:05.678+00:00")
        + element("originMemberNode", "urn:node:EXAMPLE")
        + element("authoritativeMemberNode", "urn:node:EXAMPLE")
        + element("seriesId", series_id)
        + element("fileName", file_name)
        + "</ns3:systemMetadata>\n"
    ).encode()


def resource_map(pid, metadata, files):
    """A map in which `metadata` documents `files` (pid to path)."""

    def uri(name, fragment=""):
        return quoteattr("https://cn.dataone.org/cn/v2/resolve/" + quote(name, safe="") + fragment)

    def node(name, *lines):
        identifier = f"<dcterms:identifier>{escape(name)}</dcterms:identifier>"
        return [f"<rdf:Description rdf:about={uri(name)}>", identifier, *lines, "</rdf:Description>"]

    aggregation = uri(pid, "#aggregation")
    inside = f"<ore:isAggregatedBy rdf:resource={aggregation}/>"
    lines = [
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"',
        f' xmlns:ore="{ORE}/" xmlns:cito="http://purl.org/spar/cito/"',
        ' xmlns:dcterms="http://purl.org/dc/terms/" xmlns:prov="http://www.w3.org/ns/prov#">',
        *node(
            pid,
            f'<rdf:type rdf:resource="{ORE}/ResourceMap"/>',
            f"<ore:describes rdf:resource={aggregation}/>",
        ),
        f"<rdf:Description rdf:about={aggregation}>",
        f'<rdf:type rdf:resource="{ORE}/Aggregation"/>',
        f"<ore:isDescribedBy rdf:resource={uri(pid)}/>",
        *(f"<ore:aggregates rdf:resource={uri(name)}/>" for name in (metadata, *files)),
        "</rdf:Description>",
        *node(metadata, inside, *(f"<cito:documents rdf:resource={uri(name)}/>" for name in files)),
    ]
    for name, path in files.items():
        lines += node(
            name,
            inside,
            f"<cito:isDocumentedBy rdf:resource={uri(metadata)}/>",
            f"<prov:atLocation>{escape(path)}</prov:atLocation>",
        )
    return "\n".join([*lines, "</rdf:RDF>\n"]).encode()
