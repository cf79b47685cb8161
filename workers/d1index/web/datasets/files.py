"""This module turns one page of a package's folder into what the table of files shows."""

from dataclasses import dataclass
from datetime import date
from urllib.parse import quote

from d1index.model.elsewhere import Elsewhere
from d1index.views.folders import Role
from d1index.views.nodes import Kind, Node, Parts
from d1index.views.package import OWN_FOLDER
from d1index.views.package_list import folder_name
from d1index.web.context import RequestContext
from d1index.web.datasets.preview import preview_path
from d1index.web.datasets.preview_content import kind_of
from d1index.web.opendap.routes import dap_path
from d1index.web.packages.access import api_path, file_path, media_type_of
from d1index.web.packages.members import FolderPage
from d1index.web.packages.webdav import OPEN_ROOT, SIGNED_IN_ROOT
from d1index.web.pages import dataset_path


@dataclass(frozen=True)
class FileRow:
    """One row of the table. `path` is where its name leads, and `choice` the value of its tick box."""

    name: str
    kind: Kind
    about: str
    path: str | None = None
    choice: str | None = None
    size: int | None = None
    uploaded: date | None = None
    preview_path: str | None = None
    opendap_path: str | None = None
    elsewhere: Elsewhere | None = None


class FileList:
    """The values of the template `files.html`. Every path is one of the server's own, already encoded."""

    def __init__(self, call: RequestContext, shown: FolderPage, is_browsing: bool) -> None:
        self._call, self._shown, self.is_browsing = call, shown, is_browsing
        folder = shown.folder
        self.bag_path = api_path(shown.pid, "bag")
        self.rows = [self._row(node) for node in shown.nodes if not _is_own_folder(node)]
        self.crumbs = [(name, self._path(folder[:depth])) for depth, name in enumerate(["Files", *folder])]
        is_package = shown.trail[-1].kind is Kind.PACKAGE
        self.own_folder_path = self._path((*folder, OWN_FOLDER)) if is_package else None
        self.first_page = self._path(folder) if call.query.get("cursor") else None
        self.next_page = self._path(folder, shown.cursor if is_browsing else None) if shown.cursor else None
        mount_root = SIGNED_IN_ROOT if call.caller.subject else OPEN_ROOT
        self.webdav_url = call.url(f"{mount_root}/{quote(folder_name(shown.pid), safe=':')}/")

    def _path(self, folder: Parts, cursor: str | None = None) -> str:
        return dataset_path(self._shown.pid, folder="/".join(folder) or "/", cursor=cursor)

    def _row(self, node: Node) -> FileRow:
        if node.elsewhere:
            return FileRow(node.name, Kind.FILE, "", size=node.size, elsewhere=node.elsewhere)
        if node.problem:
            return FileRow(node.name, node.kind, node.problem[:1].upper() + node.problem[1:])
        parts = (*self._shown.folder, node.name)
        # Metadata goes into every bag, so it cannot be chosen.
        choice = "/".join(parts) if node.role in (Role.MEMBER, Role.FOLDER) else None
        if node.is_folder:
            return FileRow(node.name, node.kind, node.kind.capitalize(), self._path(parts), choice)
        about = "System metadata"
        if node.member and node.cid:
            known = self._call.repository.formats.get(node.member.summary.format_id)
            about = (known and known.name) or node.member.summary.format_id
        path = file_path(self._shown.pid, parts)
        can_be_shown = kind_of(node.name, media_type_of(self._call, node))
        preview = preview_path(self._shown.pid, parts) if can_be_shown else None
        opendap = dap_path(self._shown.pid, parts, node)
        uploaded = node.modified.date()
        return FileRow(node.name, node.kind, about, path, choice, node.size, uploaded, preview, opendap)


def _is_own_folder(node: Node) -> bool:
    return node.role is Role.OWN_FOLDER and node.name == OWN_FOLDER
