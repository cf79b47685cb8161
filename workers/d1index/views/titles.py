"""This module finds the title by which a page calls a package."""

from contextlib import suppress
from functools import lru_cache

from d1index.repository import DataONEError
from d1index.views.folders import Role
from d1index.views.package import OWN_FOLDER
from d1index.views.packages import Packages, read_document
from d1index.views.tree import Tree

_LARGEST_READ = 16 * 2**20
_LOOKED_AT = 10


class Titles:
    """This is a cache of the titles in packages' science metadata. Threads may share it."""

    def __init__(self, packages: Packages) -> None:
        self._repository, self._extractor = packages.repository, packages.repository.extractor
        self._in = lru_cache(4096)(self._read)

    def of(self, tree: Tree, pid: str) -> str | None:
        """Return the title in the package's science metadata, if the caller may read that."""
        with suppress(DataONEError):
            for node in tree.children(pid, (OWN_FOLDER,), limit=_LOOKED_AT)[1]:
                if node.role is Role.SCIENCE_METADATA and node.member and 0 < node.size <= _LARGEST_READ:
                    return self._in(node.member.pid, node.member.summary.format_id, node.cid)
        return None

    def _read(self, pid: str, format_id: str, cid: str | None) -> str | None:
        """The cid is here for the cache's key."""
        title = self._extractor.extract(pid, format_id, read_document(self._repository, pid)).fields.get(
            "title"
        )
        return str(title) if title else None
