"""This module finds the dataset that an identifier belongs to, and its versions, as one caller sees them."""

from collections.abc import Iterator
from dataclasses import dataclass

from d1index.model.access import Permission
from d1index.model.errors import D1IndexError
from d1index.model.sysmeta import SystemMetadata
from d1index.repository import DataONEError
from d1index.views.folders import Role
from d1index.views.package import OWN_FOLDER
from d1index.web.context import RequestContext
from d1index.web.description.records import is_science_metadata
from d1index.web.packages.access import tree_of
from d1index.web.search.index import solr_of

_MOST_MAPS = 500
_MOST_VERSIONS_EACH_WAY = 50
_OWN_FILES_LOOKED_AT = 20


@dataclass(frozen=True)
class Dataset:
    """The objects behind one page, each of which the caller may read.

    `asked` is what the address names. Metadata that no package holds has no `package`, and a package may
    have no `metadata`. `is_index_down` says that there may be a package, which could not be looked up.
    """

    asked: SystemMetadata
    package: SystemMetadata | None
    metadata: SystemMetadata | None
    is_index_down: bool = False

    @property
    def is_file(self) -> bool:
        """Whether the address names one of the dataset's data files."""
        return self.asked is not self.package and self.asked is not self.metadata

    @property
    def main(self) -> SystemMetadata:
        """The object whose identifier people cite: one with a DOI, else the metadata, else the map."""
        objects = [each for each in (self.metadata, self.package) if each] or [self.asked]
        return next((each for each in objects if str(each.identifier).lower().startswith("doi:")), objects[0])


def find_dataset(call: RequestContext, identifier: str) -> Dataset:
    """Return the dataset for the pid or series id of a map, of science metadata or of a file.

    Raises:
        NotFound, NotAuthorized: For the object that is named.
    """
    formats = call.repository.formats
    asked = call.repository.system_metadata(call.caller, identifier)
    if formats.is_package(asked.format_id):
        return Dataset(asked, asked, _metadata_in(call, asked))
    metadata = asked if is_science_metadata(formats, asked.format_id) else None
    try:
        # Only the index knows which maps name an object. What it says grants nothing.
        document = call.site.shared(solr_of).get([str(asked.identifier)], ["resourceMap"])
    except D1IndexError:
        return Dataset(asked, None, metadata, is_index_down=True)
    names = document.get(str(asked.identifier), {}).get("resourceMap", [])[-_MOST_MAPS:]
    maps = [meta for name in names if (meta := _readable(call, name)) and formats.is_package(meta.format_id)]
    package = max(maps, key=lambda each: _fitness(each, asked), default=None)
    return Dataset(asked, package, metadata or (package and _metadata_in(call, package)))


def versions_of(call: RequestContext, meta: SystemMetadata) -> list[SystemMetadata]:
    """Return the object and those of its other versions that the caller may read, the newest first."""
    newer, older = list(_chain(call, meta, "obsoleted_by")), list(_chain(call, meta, "obsoletes"))
    distinct = {each.identifier: each for each in (*reversed(newer), meta, *older)}
    return [each for each in distinct.values() if call.caller.may(Permission.READ, each)]


def _chain(call: RequestContext, meta: SystemMetadata, link: str) -> Iterator[SystemMetadata]:
    for _ in range(_MOST_VERSIONS_EACH_WAY):
        pid = getattr(meta, link)
        following = call.repository.objects.find_readable(pid) if pid else None
        if following is None:
            return
        yield following
        meta = following


def _fitness(package: SystemMetadata, member: SystemMetadata) -> tuple[object, ...]:
    """Anyone can name another's object in a map, so a map from the object's own people comes first."""
    submitter = package.submitter or package.rights_holder or ""
    is_own = submitter == member.submitter or member.allows([submitter], Permission.WRITE)
    uploaded = package.date_uploaded.timestamp() if package.date_uploaded else 0
    return is_own, not package.archived, not package.obsoleted_by, uploaded, package.identifier


def _readable(call: RequestContext, pid: str) -> SystemMetadata | None:
    meta = call.repository.objects.find_readable(pid)
    return meta if meta and call.caller.may(Permission.READ, meta) else None


def _metadata_in(call: RequestContext, package: SystemMetadata) -> SystemMetadata | None:
    try:
        _, nodes = tree_of(call).children(str(package.identifier), (OWN_FOLDER,), limit=_OWN_FILES_LOOKED_AT)
    except DataONEError:
        return None
    pids = (node.member.pid for node in nodes if node.role is Role.SCIENCE_METADATA and node.member)
    return next(filter(None, (_readable(call, pid) for pid in pids)), None)
