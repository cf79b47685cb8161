"""These calls are the query service, with its three ways of carrying parameters, and its description."""

import re

from starlette.responses import Response

from d1index.web.context import RequestContext, parse_parameters
from d1index.web.errors import HttpError
from d1index.web.forms import is_multipart, read_parts
from d1index.web.member_node.replies import V1_1_NAMESPACE, child, leaves, root, xml_reply
from d1index.web.query.guard import MAX_QUERY_BYTES, guarded
from d1index.web.query.proxy import SolrProxy


def list_query_engines(_: RequestContext) -> Response:
    engines = root(V1_1_NAMESPACE, "queryEngineList")
    child(engines, "queryEngine", "solr")
    return xml_reply(engines)


def query(call: RequestContext) -> Response:
    if call.path["engine"] != "solr":
        raise HttpError(404, "The only query engine is solr.")
    proxy, parameters = call.site.shared(SolrProxy), [*_in_address(call), *_in_body(call)]
    if parameters or call.request.method == "POST":
        return proxy.reply(guarded(parameters, call.caller, proxy, proxy.stored_fields))
    description = root(V1_1_NAMESPACE, "queryEngineDescription")
    schema = proxy.description()
    leaves(
        description, queryEngineVersion=schema.solr_version, querySchemaVersion=schema.version, name="solr"
    )
    for field in schema.fields:
        leaves(child(description, "queryField"), **field)
    return xml_reply(description)


def _in_address(call: RequestContext) -> list[tuple[str, str]]:
    in_path, after = call.raw_path.get("text", "").encode("latin-1"), call.request.scope["query_string"]
    if b"=" not in in_path:
        # The whole query string was encoded as one segment.
        in_path = call.path.get("text", "").removeprefix("?").encode()
    # libclient encodes nothing, so a question mark may be a wildcard in the middle of a value.
    is_wildcard = in_path and after and not re.match(rb"[\w.]+=", after)
    return parse_parameters(in_path + (b"?" if is_wildcard else b"&") + after)


def _in_body(call: RequestContext) -> list[tuple[str, str]]:
    if call.request.method != "POST":
        return []
    if not is_multipart(call):
        if "json" in call.request.headers.get("content-type", ""):
            raise HttpError(400, "Send the parameters as a form. Solr's JSON requests are not offered.")
        return parse_parameters(call.read_body(MAX_QUERY_BYTES))
    parameters, left = [], MAX_QUERY_BYTES
    for part in read_parts(call):
        parameters.append((part.name, part.text(MAX_QUERY_BYTES)))
        if (left := left - len(parameters[-1][1])) < 0:
            raise HttpError(413, f"The query is larger than the limit of {MAX_QUERY_BYTES:,} bytes.")
    return parameters
