"""`whoami` is Metacat's addition to the API. With it a client tells a bad token from a private object."""

from starlette.responses import Response

from d1index.model.sysmeta import V1_NAMESPACE
from d1index.web.context import RequestContext
from d1index.web.member_node.replies import root, xml_reply


def whoami(call: RequestContext) -> Response:
    """Name the caller, or refuse with InvalidToken."""
    return xml_reply(root(V1_NAMESPACE, "subject", call.signed_in().subject))
