"""This module leads from a request to the trees that its caller sees, and from a node to its download."""

from urllib.parse import quote

from starlette.responses import Response

from d1index.views.files import open_node
from d1index.views.nodes import Node, Parts
from d1index.views.packages import Packages, ViewSettings
from d1index.views.tree import Tree
from d1index.web.context import RequestContext
from d1index.web.downloads import OCTET_STREAM, serve_bytes
from d1index.web.routing import API
from d1index.web.state import AppState


def packages_of(site: AppState) -> Packages:
    return Packages(site.repository, site.config.load(ViewSettings))


def tree_of(call: RequestContext, *, as_files: bool = False) -> Tree:
    return Tree(call.site.shared(packages_of), call.caller, as_files=as_files)


def api_path(pid: str | None, call: str) -> str:
    return f"{API}/packages/{quote(pid or '', safe='')}/{call}"


def file_path(pid: str | None, path: Parts) -> str:
    return api_path(pid, "files/" + quote("/".join(path)))


def media_type_of(call: RequestContext, node: Node) -> str:
    if not (node.cid and node.member):
        return "text/xml" if node.text is None else "text/plain; charset=utf-8"
    known = call.repository.formats.get(node.member.summary.format_id)
    return node.member.media_type or (known and known.media_type) or OCTET_STREAM


def note_download(call: RequestContext, pid: str | None) -> None:
    """A download that is resumed, or a file that is read in pieces, counts once."""
    is_start = call.request.headers.get("range", "bytes=0-").startswith("bytes=0-")
    if (
        pid
        and is_start
        and call.request.method != "HEAD"
        and (meta := call.repository.objects.find_readable(pid))
    ):
        call.repository.note_read(call.caller, meta)


def send_node(call: RequestContext, node: Node, *, may_redirect: bool = False) -> Response:
    if node.cid:
        note_download(call, node.pid)
    return serve_bytes(
        call,
        lambda: open_node(call.repository, call.caller, node),
        node.size,
        etag=node.etag,
        file_name=node.name,
        media_type=media_type_of(call, node),
        modified=node.modified,
        cid=node.cid if may_redirect else None,
    )
