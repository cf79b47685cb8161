"""These calls give pages of a package's members, their files, and their annotations."""

import base64
from dataclasses import dataclass, replace
from urllib.parse import urlencode

import orjson
from starlette.responses import Response

from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.views.annotations.merging import FORMATS, Annotations, render
from d1index.views.folders import Position, Role
from d1index.views.nodes import Kind, Node, Parts, split_path
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, json_reply
from d1index.web.packages.access import api_path, file_path, packages_of, send_node, tree_of
from d1index.web.state import AppState

USUAL_LIMIT = 100
HIGHEST_LIMIT = 1000

_CURSOR_VERSION = 1
_SECONDS_FOR_SOLR = 10.0
_FORMAT_NAMES = {"jsonld": "application/ld+json", "ntriples": "application/n-triples"}


@dataclass(frozen=True)
class FolderPage:
    """This is one page of a folder's listing.

    `trail` leads from the package to the folder. `cursor` is that of the next page, if there is one.
    """

    pid: str
    folder: Parts
    trail: list[Node]
    nodes: list[Node]
    cursor: str | None


def read_page(call: RequestContext, limit: int, identifier: str | None = None) -> FolderPage:
    folder, after = split_path(call.query.get("folder", "")), _position(call.query.get("cursor"))
    trail, nodes = tree_of(call).children(identifier or call.path["id"], folder, after, limit + 1)
    last = nodes[limit - 1].place if len(nodes) > limit else None
    return FolderPage(
        str(trail[0].pid), folder, trail, nodes[:limit], _cursor(last.position) if last else None
    )


def _cursor(position: Position) -> str:
    """A cursor is a place in the order of names. So it outlives restarts, and changes of what is visible."""
    return base64.urlsafe_b64encode(orjson.dumps([_CURSOR_VERSION, *position])).decode().rstrip("=")


def _position(cursor: str | None) -> Position | None:
    if not cursor:
        return None
    try:
        match orjson.loads(base64.urlsafe_b64decode(cursor + "==")):
            case [version, str(key), int(role), str(name), str(owner)] if version == _CURSOR_VERSION:
                return key, role, name, owner
    except ValueError:
        pass
    raise HttpError(400, "The cursor is not one that this server gave. Start again without it.")


def list_members(call: RequestContext) -> Response:
    if not (limit := call.number("limit", USUAL_LIMIT, HIGHEST_LIMIT)):
        raise HttpError(400, "limit must be at least 1.")
    page = read_page(call, limit)
    folder, root = "/".join(page.folder), call.url("")
    following = urlencode({"folder": folder, "limit": limit, "cursor": page.cursor})
    return json_reply(
        {
            "package": page.pid,
            "folder": folder,
            "members": [_described(root, page, node) for node in page.nodes],
            "cursor": page.cursor,
            "next": page.cursor and root + api_path(page.pid, f"members?{following}"),
        }
    )


def _described(root: str, page: FolderPage, node: Node) -> dict[str, object]:
    path = (*page.folder, node.name)
    about: dict[str, object] = {"name": node.name, "path": "/".join(path), "type": node.kind.value}
    if node.pid:
        about["pid"] = node.pid
    if node.role is Role.SYSTEM_METADATA:
        about["size"] = node.size
    elif held := node.elsewhere:
        about["size"] = held.size
        about["checksum"] = {"algorithm": held.algorithm, "value": held.checksum}
        about["elsewhere"] = {"url": held.url, "contact": held.contact}
    elif node.member and not node.member.damaged:
        summary = node.member.summary
        about["formatId"] = summary.format_id
        if node.kind is not Kind.PACKAGE:
            about["size"] = node.size
            about["checksum"] = {"algorithm": summary.checksum_algorithm, "value": summary.checksum}
    if node.problem:
        about["problem"] = node.problem
    else:
        about["modified"] = node.modified.isoformat(timespec="milliseconds")
    if node.kind is Kind.FILE:
        about["url"] = root + file_path(page.pid, path)
    return about


def get_file(call: RequestContext) -> Response:
    node = tree_of(call).find(call.path["id"], split_path(call.path["path"]))
    if node.problem:
        raise HttpError(404, f"{node.pid} cannot be sent: {node.problem}.", identifier=node.pid)
    if node.is_folder:
        raise HttpError(400, "That is a folder. List it with `members`, or download it with `bag`.")
    return send_node(call, node, may_redirect=True)


def _annotations_of(site: AppState) -> Annotations:
    settings = site.config.load(SolrSettings)
    solr = Solr(replace(settings, solr_timeout=min(settings.solr_timeout, _SECONDS_FOR_SOLR)))
    return Annotations(site.shared(packages_of), solr)


def get_annotations(call: RequestContext) -> Response:
    accepted = call.request.headers.get("accept", "")
    media_type = min(FORMATS, key=lambda name: (name not in accepted, accepted.find(name)))
    if "format" in call.query and not (media_type := _FORMAT_NAMES.get(call.query["format"], "")):
        raise HttpError(400, f"format must be {' or '.join(_FORMAT_NAMES)}.")
    triples = call.site.shared(_annotations_of).of(
        call.caller, call.path["id"], call.query.getlist("package")
    )
    return Response(render(triples, media_type), headers={"Vary": "Accept"}, media_type=media_type)
