"""This module is the page that shows the start of a file. Nothing in a file is ever sent as a page itself."""

import codecs
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from urllib.parse import quote

from starlette.responses import Response

from d1index.model.sysmeta import SystemMetadata
from d1index.views.files import open_node
from d1index.views.members import look_up
from d1index.views.nodes import Kind as NodeKind, Node, Parts, split_path
from d1index.web.context import RequestContext
from d1index.web.datasets.preview_content import (
    COLUMNS,
    ENCODINGS,
    LARGEST_IMAGE,
    Kind,
    Preview,
    image_type,
    kind_of,
    read_preview,
)
from d1index.web.downloads import serve_bytes
from d1index.web.errors import HttpError
from d1index.web.member_node.calls import BASE
from d1index.web.packages.access import file_path, media_type_of, tree_of
from d1index.web.pages import dataset_path, page, with_query

_SIGNATURE_BYTES = 1024


@dataclass(frozen=True)
class _File:
    """A file that the caller may read. The paths are those of its download and of its dataset's page."""

    node: Node
    download_path: str
    dataset_path: str | None


def preview_path(identifier: str, path: Parts = ()) -> str:
    """Return the address of the preview of an object, or of the file at a path in a package."""
    return with_query(f"/preview/{quote(identifier, safe='')}", path="/".join(path))


def show_preview(call: RequestContext) -> Response:
    """Show the first rows of a table, the start of a text, or an image. With `raw`, send that image."""
    file = _find(call)
    node = file.node
    open_bytes = partial(open_node, call.repository, call.caller, node)
    meta = call.repository.objects.find_readable(node.member.pid) if node.member and node.cid else None
    with closing(open_bytes()) as stream:
        expected = kind_of(node.name, media_type_of(call, node))
        image = image_type(stream.read(_SIGNATURE_BYTES) or b"") if expected in (Kind.IMAGE, None) else None
        if "raw" in call.query:
            if not image or node.size > LARGEST_IMAGE:
                raise HttpError(400, "Only an image of at most 25 MiB is sent this way. Download the file.")
            # It goes as an attachment under a sandbox, so even an SVG with scripts is only a picture.
            return serve_bytes(
                call, open_bytes, node.size, etag=node.etag, file_name=node.name, media_type=image
            )
        if image:
            is_small = node.size <= LARGEST_IMAGE
            preview = Preview(Kind.IMAGE) if is_small else Preview(problem="This image is too large to show.")
        else:
            asked = {"table": Kind.TABLE, "text": Kind.TEXT}.get(call.query.get("as", ""))
            is_plain = expected is None or node.name.lower().endswith((".txt", ".dat"))
            usual = None if is_plain else Kind.TABLE if expected is Kind.TABLE else Kind.TEXT
            preview = read_preview(stream, asked or usual, _encoding(call, meta))
    return page(
        call,
        "preview.html",
        file=file,
        meta=meta,
        preview=preview,
        here=f"/preview/{quote(call.path['id'], safe='')}",
        path=call.query.get("path", ""),
        encodings=ENCODINGS,
        encoding=codecs.lookup(preview.encoding).name if preview.encoding else "",
        shown_columns=min(preview.columns, COLUMNS),
    )


def _find(call: RequestContext) -> _File:
    identifier = call.path["id"]
    if path := split_path(call.query.get("path", "")):
        node = tree_of(call).find(identifier, path)
        if node.problem or node.is_folder:
            raise HttpError(404, f"{node.name} cannot be shown: {node.problem or 'it is a folder'}.")
        return _File(node, file_path(identifier, path), dataset_path(identifier, folder="/".join(path[:-1])))
    pid = str(call.repository.system_metadata(call.caller, identifier).identifier)
    member = look_up(call.repository, pid)
    if not (member and member.content):
        call.repository.objects.reader.check()
        raise HttpError(404, f"The bytes of {pid} are not in this store.")
    content = member.content
    node = Node(
        member.file_name or pid,
        NodeKind.FILE,
        member.uploaded,
        member=member,
        size=content.size,
        cid=content.cid,
    )
    return _File(node, f"{BASE}/v2/object/{quote(pid, safe='')}", None)


def _encoding(call: RequestContext, meta: SystemMetadata | None) -> str | None:
    """Return the encoding that the reader chose, or else the one that system metadata states."""
    if (chosen := call.query.get("encoding")) in ENCODINGS:
        return chosen
    stated = (
        value for name, value in (meta.media_type_properties if meta else ()) if name.lower() == "charset"
    )
    return next(stated, None)
