"""These calls of the Member Node API are about the node itself."""

from lxml import etree
from starlette.responses import Response

from d1index import __version__
from d1index.model.sysmeta import V2_NAMESPACE
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.member_node.calls import BASE
from d1index.web.member_node.replies import child, leaves, root, xml_reply
from d1index.web.replication.state import describe_replication

_SERVICES = ("MNCore", "MNRead", "MNAuthorization", "MNStorage", "MNQuery", "MNPackage", "MNView")


def ping(call: RequestContext) -> Response:
    call.repository.objects.reader.check()
    return Response()


def get_capabilities(call: RequestContext) -> Response:
    return xml_reply(capabilities(call))


def capabilities(call: RequestContext) -> etree._Element:
    """Return the document that describes this node."""
    repository, settings = call.repository, call.site.settings
    node = root(V2_NAMESPACE, "node", replicate=False, synchronize=False, type="mn", state="up")
    leaves(node, identifier=repository.settings.node_id, name=settings.node_name)
    leaves(node, description="A DataONE Member Node served by d1index", baseURL=call.url(BASE))
    services = child(node, "services")
    for name in _SERVICES:
        available = name != "MNStorage" or not repository.store.read_only
        child(services, "service", name=name, version="v2", available=available)
    own_subject = repository.operator.subject
    leaves(node, subject=own_subject, contactSubject=settings.node_contact or own_subject)
    child(node, "property", __version__, key="d1index_version")
    child(node, "property", repository.store.read_only, key="read_only_mode")
    child(node, "property", repository.settings.max_object_size, key="max_object_size")
    describe_replication(call.site, node)
    return node


def not_implemented(_: RequestContext) -> Response:
    raise HttpError(501, "This node serves only version 2 of the API.")
