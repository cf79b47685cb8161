"""This module is the page that lists the packages. It needs no Solr."""

from starlette.responses import Response

from d1index.views.nodes import Node
from d1index.views.package_list import current_packages
from d1index.views.titles import Titles
from d1index.views.tree import Tree
from d1index.web.context import RequestContext
from d1index.web.packages.access import packages_of, tree_of
from d1index.web.pages import dataset_path, page, redirect
from d1index.web.state import AppState

STATIC = "/static/packages"

_PACKAGES = 50
# A list of packages would wait too long for the title of one with a larger map.
_LARGEST_TITLED_MAP = 2**20


def _titles_of(site: AppState) -> Titles:
    return Titles(site.shared(packages_of))


def show_packages(call: RequestContext) -> Response:
    """List the current packages that the caller may read, or go to the one that `id` names."""
    if identifier := call.query.get("id", "").strip(" \t\r\n"):
        return redirect(call, dataset_path(identifier))
    tree, start = tree_of(call), call.number("start", 0)
    found = current_packages(tree, start, _PACKAGES)
    packages = [_listed(call, tree, node) for node in found.items]
    next_page = f"/packages?start={start + _PACKAGES}" if found.total > start + _PACKAGES else None
    return page(call, "packages.html", packages=packages, next_page=next_page)


def _listed(call: RequestContext, tree: Tree, node: Node) -> dict[str, object]:
    pid = str(node.pid)
    is_small = node.member and node.member.summary.size <= _LARGEST_TITLED_MAP
    title = call.site.shared(_titles_of).of(tree, pid) if is_small else None
    return {"pid": pid, "title": title or pid, "path": dataset_path(pid), "uploaded": node.modified.date()}
