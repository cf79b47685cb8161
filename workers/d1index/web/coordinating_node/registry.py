"""These are the calls about nodes, formats and identifiers."""

from urllib.parse import quote

from lxml import etree
from starlette.responses import Response

from d1index.model.formats import Format
from d1index.model.identifiers import pid_fault
from d1index.model.sysmeta import V1_NAMESPACE, V2_NAMESPACE
from d1index.repository.rules import check_submitter
from d1index.web.context import RequestContext, parse_parameters
from d1index.web.errors import HttpError
from d1index.web.forms import is_multipart, read_parts
from d1index.web.member_node.calls import BASE
from d1index.web.member_node.node import capabilities
from d1index.web.member_node.replies import child, identifier_reply, leaves, root, xml_reply

ROOT = "/cn"

_LARGEST_FORM = 2**16


def describe_stand_in(call: RequestContext) -> Response:
    """Describe what answers under /cn. The R client reads this first."""
    node_id, own_subject = call.repository.settings.node_id, call.repository.operator.subject
    node = root(V2_NAMESPACE, "node", replicate=False, synchronize=False, type="cn", state="up")
    leaves(
        node,
        identifier=f"{node_id}_CN",
        name=f"A stand-in for a Coordinating Node, at {call.site.settings.node_name}",
        description=f"This is not one of DataONE's Coordinating Nodes. It knows only {node_id}.",
        baseURL=call.url(ROOT),
    )
    services = child(node, "services")
    for name in ("CNCore", "CNRead"):
        child(services, "service", name=name, version="v2", available=True)
    leaves(node, subject=own_subject, contactSubject=call.site.settings.node_contact or own_subject)
    return xml_reply(node)


def list_nodes(call: RequestContext) -> Response:
    """List the one Member Node."""
    nodes = root(V2_NAMESPACE, "nodeList")
    nodes.append(etree.Comment(" This list has only the node that serves it. It is not DataONE's. "))
    described = capabilities(call)
    child(nodes, "node", **dict(described.items())).extend(described)
    return xml_reply(nodes)


def get_node(call: RequestContext) -> Response:
    """Describe the one Member Node, if that is the one that is asked for."""
    if call.path["id"] != (node_id := call.repository.settings.node_id):
        raise HttpError(404, f"This is not one of DataONE's Coordinating Nodes. It knows only {node_id}.")
    return xml_reply(capabilities(call))


def list_formats(call: RequestContext) -> Response:
    """List the formats that this node knows."""
    formats = call.repository.formats
    listed = root(V2_NAMESPACE, "objectFormatList", count=len(formats), start=0, total=len(formats))
    for each in formats.values():
        _fill_format(child(listed, "objectFormat"), each)
    return xml_reply(listed)


def get_format(call: RequestContext) -> Response:
    """Describe one format."""
    if not (known := call.repository.formats.get(call.path["id"])):
        raise HttpError(404, f"This node knows no format {call.path['id'][:200]!r}.")
    return xml_reply(_fill_format(root(V2_NAMESPACE, "objectFormat"), known))


def _fill_format(element: etree._Element, known: Format) -> etree._Element:
    """The R client fails on an empty element, so what is not known is left out."""
    leaves(element, formatId=known.id, formatName=known.name or known.id, formatType=known.type)
    if known.media_type:
        child(element, "mediaType", name=known.media_type)
    if known.extension:
        child(element, "extension", known.extension)
    return element


def resolve(call: RequestContext) -> Response:
    """Redirect to an object's bytes, with the list of its locations as the body."""
    pid = str(call.repository.system_metadata(call.caller, call.path["id"]).identifier)
    url = call.url(f"{BASE}/v2/object/{quote(pid, safe='')}")
    locations = root(V1_NAMESPACE, "objectLocationList")
    child(locations, "identifier", pid)
    node_id = call.repository.settings.node_id
    leaves(
        child(locations, "objectLocation"),
        nodeIdentifier=node_id,
        baseURL=call.url(BASE),
        version="v2",
        url=url,
    )
    return xml_reply(locations, 303, {"Location": url})


def reserve(call: RequestContext) -> Response:
    """Say that an identifier is free. Nothing is remembered: clients reserve only new UUIDs."""
    check_submitter(call.repository.settings, call.signed_in())
    if is_multipart(call):
        fields = {part.name: part.text() for part in read_parts(call) if part.name in ("pid", "id")}
    else:
        fields = dict(parse_parameters(call.read_body(_LARGEST_FORM)))
    pid = fields.get("pid") or fields.get("id", "")
    if fault := pid_fault(pid):
        raise HttpError(400, f"The field pid cannot be an identifier: {fault}.")
    if call.repository.find(pid):
        raise HttpError(409, f"{pid} is already in use.", name="IdentifierNotUnique", identifier=pid)
    return identifier_reply(pid)
