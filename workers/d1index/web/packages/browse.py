"""The pages to browse packages' folders, tick files and download them. They also work without scripts."""

from html import escape
from itertools import islice
from urllib.parse import quote, urlencode

from starlette.responses import Response

from d1index.views.folders import Role
from d1index.views.nodes import Kind, Node, Parts
from d1index.views.package import OWN_FOLDER
from d1index.views.package_list import current_packages, folder_name
from d1index.views.titles import Titles
from d1index.web.context import RequestContext
from d1index.web.packages.access import api_path, file_path, packages_of, tree_of
from d1index.web.packages.members import FolderPage, read_page
from d1index.web.packages.webdav import OPEN_ROOT, SIGNED_IN_ROOT
from d1index.web.pages import page, redirect
from d1index.web.state import AppState

STATIC = "/static/packages"

_FILES = (f"{STATIC}/browse.css", f"{STATIC}/browse.js")
_NOTHING = '<tr><td colspan="5" class="empty">There is nothing here that you may read.</td></tr>'
_ROWS = 200
_PACKAGES = 50
# A list of packages would wait too long for the title of one with a larger map.
_LARGEST_TITLED_MAP = 2**20


def _titles_of(site: AppState) -> Titles:
    return Titles(site.shared(packages_of))


def _address(call: RequestContext, pid: str | None, folder: Parts = (), cursor: str | None = None) -> str:
    query = urlencode(
        {name: value for name, value in (("folder", "/".join(folder)), ("cursor", cursor)) if value}
    )
    return escape(call.link(f"/packages/{quote(pid or '', safe='')}{'?' * bool(query)}{query}"))


def _size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.95 or unit == "TB":
            break
        size /= 1000
    return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"


def show_packages(call: RequestContext) -> Response:
    if identifier := call.query.get("id", "").strip():
        return redirect(call, f"/packages/{quote(identifier, safe='')}")
    tree, start = tree_of(call), call.number("start", 0)
    nodes = list(islice(current_packages(tree), start, start + _PACKAGES + 1))
    rows = []
    for node in nodes[:_PACKAGES]:
        is_small = node.member and node.member.summary.size <= _LARGEST_TITLED_MAP
        title = call.site.shared(_titles_of).of(tree, str(node.pid)) if is_small else None
        link = f'<a href="{_address(call, node.pid)}">{escape(str(title or node.pid))}</a>'
        rows.append(
            f'<tr><td class="name package">{link}</td>'
            f'<td class="mono faint detail">{escape(str(node.pid))}</td>'
            f'<td class="number faint">{node.modified.date()}</td></tr>'
        )
    here = escape(call.link("/packages"))
    more = f'<a class="button" href="{here}?start={start + _PACKAGES}">Next page</a>' * (
        len(nodes) > _PACKAGES
    )
    body = f"""<header class="heading"><h1>Packages</h1>
<form class="field" action="{here}"><input name="id" aria-label="Pid or series id"
placeholder="Pid or series id" required><button>Open</button></form></header>
<section class="card"><table class="listing">
<thead><tr><th>Title</th><th class="detail">Pid</th><th class="number">Uploaded</th></tr></thead>
<tbody>{"".join(rows) or _NOTHING}</tbody>
</table><nav class="pages">{more}</nav></section>"""
    return page(call, "Packages", body, files=_FILES[:1])


def show_package(call: RequestContext) -> Response:
    shown = read_page(call, _ROWS)
    pid, member = shown.pid, shown.trail[0].member
    title = call.site.shared(_titles_of).of(tree_of(call), pid) or pid
    bag = escape(call.link(api_path(pid, "bag")))
    notice = ""
    if member and (newer := member.summary.obsoleted_by):
        notice = f'<p class="notice warn">There is <a href="{_address(call, newer)}">a newer version</a>.</p>'
    elif member and member.archived:
        notice = '<p class="notice warn">This package is archived.</p>'
    rows = "".join(_row(call, shown, node) for node in shown.nodes if not _is_own_folder(node))
    webdav = call.url(
        f"{SIGNED_IN_ROOT if call.caller.subject else OPEN_ROOT}/{quote(folder_name(pid), safe=':')}/"
    )
    body = f"""<header class="heading">
<div><h1>{escape(title)}</h1><p class="mono faint">{escape(pid)}</p></div>
<a class="button primary" href="{bag}">Download all</a></header>{notice}
<form class="card" id="choice" method="post" action="{bag}">
<div class="tools">{_crumbs(call, shown)}
<span id="count" class="faint" role="status"></span>
<button type="button" id="clear" hidden>Clear</button><button id="download">Download ticked</button></div>
<table class="listing"><thead><tr>
<th class="tick"><input type="checkbox" id="all" aria-label="Tick everything on this page" hidden></th>
<th>Name</th><th class="detail">Format</th><th class="number">Size</th><th class="number detail">Uploaded</th>
</tr></thead>
<tbody>{rows or _NOTHING}</tbody></table>
<nav class="pages">{_pages(call, shown)}</nav></form>
<p class="faint foot">Downloads are zipped BagIt bags, with their metadata. To mount this package, give a
WebDAV client <code>{escape(webdav)}</code></p>"""
    return page(call, title, body, files=_FILES)


def _is_own_folder(node: Node) -> bool:
    return node.role is Role.OWN_FOLDER and node.name == OWN_FOLDER


def _crumbs(call: RequestContext, shown: FolderPage) -> str:
    names = ["Files", *shown.folder]
    links = [
        f'<a href="{_address(call, shown.pid, shown.folder[:depth])}">{escape(name)}</a>'
        for depth, name in enumerate(names[:-1])
    ]
    crumbs = '<span aria-hidden="true">/</span>'.join(
        [*links, f'<strong aria-current="page">{escape(names[-1])}</strong>']
    )
    if shown.trail[-1].kind is Kind.PACKAGE:
        crumbs += (
            f'<a class="badge" href="{_address(call, shown.pid, (*shown.folder, OWN_FOLDER))}">Metadata</a>'
        )
    return f'<nav class="crumbs" aria-label="Folder">{crumbs}</nav>'


def _pages(call: RequestContext, shown: FolderPage) -> str:
    first = f'<a class="button" href="{_address(call, shown.pid, shown.folder)}">First page</a>'
    following = (
        f'<a class="button" href="{_address(call, shown.pid, shown.folder, shown.cursor)}">Next page</a>'
    )
    return first * bool(call.query.get("cursor")) + following * bool(shown.cursor)


def _row(call: RequestContext, shown: FolderPage, node: Node) -> str:
    path, name = (*shown.folder, node.name), escape(node.name)
    tick = f'<input type="checkbox" name="path" value="{escape("/".join(path))}" aria-label="Tick {name}">'
    if node.problem:
        why = escape(node.problem.capitalize())
        cells = [f'{name} <span class="badge warn">Missing</span>', why, "", ""]
    elif node.is_folder:
        link = f'<a href="{_address(call, shown.pid, path)}">{name}</a>'
        cells = [link, "Package" if node.kind is Kind.PACKAGE else "Folder", "", ""]
    else:
        link = f'<a href="{escape(call.link(file_path(shown.pid, path)))}">{name}</a>'
        described = node.member.summary.format_id if node.member and node.cid else "System metadata"
        cells = [link, escape(described), _size(node.size), str(node.modified.date())]
    # Metadata goes into every bag.
    can_be_chosen = not node.problem and node.role in (Role.MEMBER, Role.FOLDER)
    return (
        f'<tr><td class="tick">{tick * can_be_chosen}</td><td class="name {node.kind}">{cells[0]}</td>'
        f'<td class="faint detail format">{cells[1]}</td><td class="number">{cells[2]}</td>'
        f'<td class="number faint detail">{cells[3]}</td></tr>'
    )
