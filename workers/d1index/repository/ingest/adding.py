"""This module adds staged files to a package, as its next version."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.assembly import Assembly
from d1index.repository.ingest.destination import PackageFile, StoreDestination
from d1index.repository.ingest.formats import HEAD, data_format
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import (
    MAX_FILES,
    check_paths,
    composed,
    folded,
    relative_path,
    too_many_files,
)
from d1index.repository.ingest.previous import Previous
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.source import folders_above
from d1index.repository.ingest.staging import Stager
from d1index.repository.rules import check_submitter
from d1index.repository.uploads import bytes_gone
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing


def add_files(
    repository: Repository,
    caller: Caller,
    package: str,
    files: Sequence[PackageFile],
    *,
    remove: Collection[str] = (),
    store: str | None = None,
) -> IngestReport:
    """Make the package's next version, with these files added and the members in `remove` left out.

    A file whose path the package has already becomes that member's next version, or keeps its pid if the
    bytes are the same. New files get the package's rules. The caller needs write permission on it.
    If `package` is a series id, callers that race all succeed, one after the other.
    New objects go to the store with the label `store`, or else to the one that has the package.
    """
    repository.check_writable()
    check_submitter(repository.settings, caller)
    files = [_complete(repository, file) for file in files]
    check_paths(file.path for file in files)
    head = repository.system_metadata(caller, package)
    with repository.store.lock(f"repository package {head.series_id or head.identifier}"):
        repository.committer.recover()
        current = str(repository.system_metadata(caller, package).identifier)
        options = IngestOptions(to=store or repository.stores.home(current))
        destination = StoreDestination(repository, caller, options.to)
        previous = Previous(destination, package)
        for name in remove:
            if name not in previous.members:
                raise InvalidRequest(f"{name} is not a member of {previous.pid}.", name)
        if len(previous.members) + len(files) > MAX_FILES:
            raise too_many_files()
        _check_beside([path for path, old in previous.files.items() if old.name not in remove], files)
        stager = Stager(repository.stores.get(options.to), None, options, 0, destination.algorithm)
        assembly = Assembly(destination, options, previous, stager.stage_bytes)
        assembly.describe_with(None, package)
        for file in files:
            assembly.add(file)
        assembly.finish(dropped=set(remove))
        destination.transaction.commit()
    return assembly.report


def _complete(repository: Repository, file: PackageFile) -> PackageFile:
    path = relative_path(file.path)
    if file.format_id:
        if getattr(repository.formats.get(file.format_id), "type", "DATA") != "DATA":
            raise InvalidRequest(f"{path!r} cannot be added as {file.format_id}: only data can be added.")
        return replace(file, path=path)
    try:
        with repository.stores.open_object(file.content.cid) as stream:
            return replace(file, path=path, format_id=data_format(path, stream.read(HEAD)))
    except RefsFileExistsButCidObjMissing:
        raise bytes_gone(path) from None


def _check_beside(old_paths: list[str], files: Sequence[PackageFile]) -> None:
    """Refuse a new path that clashes with an old one. Clashes among the old ones are not the caller's."""
    old_places = {folded(folder): path for path in old_paths for folder in folders_above(path)}
    old_places |= {folded(path): path for path in old_paths}
    same = set(old_paths)
    for file in files:
        if (path := composed(file.path)) not in same:
            for place in (path, *folders_above(path)):
                if rival := old_places.get(folded(place)):
                    check_paths([rival, path])
