"""This module is the route `/dap/PACKAGE/PATH`, with DAP2's suffixes `.dds`, `.das` and `.dods`."""

import tempfile
from contextlib import ExitStack
from functools import cache, partial
from importlib.util import find_spec
from urllib.parse import quote

from starlette.responses import PlainTextResponse, Response

from d1index.views.files import open_node
from d1index.views.nodes import Kind, Node, Parts, split_path
from d1index.web.context import RequestContext
from d1index.web.downloads import OCTET_STREAM, Stream
from d1index.web.errors import HttpError
from d1index.web.opendap.messages import quoted
from d1index.web.opendap.pool import MAX_READERS, OpendapSettings, ReaderPool
from d1index.web.packages.access import note_download, tree_of
from d1index.web.routing import Route, decode_segment
from d1index.web.state import AppState

_DESCRIPTIONS = {"dds": "dods_dds", "das": "dods_das", "dods": "dods_data"}
_EXTENSIONS = (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".he5")
_CHUNK = 2**20


@cache
def is_installed() -> bool:
    """Say whether the extra `opendap` is there. The server itself never imports its libraries."""
    return all(find_spec(name) for name in ("pydap", "h5py"))


def dap_path(package: str | None, path: Parts, node: Node) -> str | None:
    """Return the OPeNDAP address of a file that looks like NetCDF or HDF5, for a page to offer, or None."""
    format_id = node.member.summary.format_id.lower() if node.member and node.cid else None
    if format_id is None or not is_installed():
        return None
    if "netcdf" in format_id or "hdf5" in format_id or node.name.lower().endswith(_EXTENSIONS):
        return f"/dap/{quote(package or '', safe='')}/{quote('/'.join(path))}"
    return None


def _pool_of(state: AppState) -> ReaderPool:
    return ReaderPool(state.config.load(OpendapSettings))


def answer(call: RequestContext) -> Response:
    if not is_installed():
        raise HttpError(501, "This server has no OPeNDAP. That needs d1index with the extra [opendap].")
    path, _, response = call.path["path"].rpartition(".")
    if response not in _DESCRIPTIONS:
        raise HttpError(
            400,
            "This is an address for OPeNDAP clients, by the protocol DAP2. Give it to xarray.open_dataset "
            "or ncdump, or add .dds or .das to see the file's variables or attributes.",
        )
    node = tree_of(call).find(call.path["id"], split_path(path))
    if node.kind is not Kind.FILE:
        raise HttpError(404, f"{path[:200]!r} cannot be served: {node.problem or 'it is a folder'}.")
    constraint = decode_segment(call.request.scope["query_string"].decode("latin-1"))
    request = {"name": node.name, "size": node.size, "response": response, "constraint": constraint}
    with ExitStack() as cleanup:
        # The reply is complete before its first byte is sent, so that a failure can still be told as one.
        reply = cleanup.enter_context(tempfile.SpooledTemporaryFile(4 * _CHUNK))
        with open_node(call.repository, call.caller, node) as file:
            call.site.shared(_pool_of).answer(request, file, reply)
        # A client asks for the attributes once each time that it opens a file.
        if response == "das":
            note_download(call, node.pid)
        headers = {
            "Content-Description": _DESCRIPTIONS[response],
            "Content-Type": OCTET_STREAM if response == "dods" else "text/plain; charset=utf-8",
            "Content-Length": str(reply.tell()),
            "XDODS-Server": "dods/3.2",
        }
        reply.seek(0)
        return Stream(iter(partial(reply.read, _CHUNK), b""), cleanup.pop_all().close, headers=headers)


def _refuse(call: RequestContext, error: HttpError) -> Response:
    headers = {"Content-Description": "dods_error"}
    status = 403 if error.status == 401 and call.caller.subject else error.status
    if status == 401:
        headers["WWW-Authenticate"] = 'Basic realm="d1index", charset="UTF-8"'
    text = f"Error {{\n    code = {status};\n    message = {quoted(str(error))};\n}};\n"
    return PlainTextResponse(text, status, headers)


ROUTES = [Route("GET", "/dap/{id}/{path:path}", answer, _refuse, threads=MAX_READERS)]
