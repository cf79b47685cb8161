"""A package as a Dataverse dataset, and its data members as files."""

from dataclasses import dataclass

from starlette.responses import Response

from d1index.model.access import PUBLIC, Permission
from d1index.model.sysmeta import SystemMetadata
from d1index.repository import Caller, Repository
from d1index.repository.ingest.previous import OldMember, tree_path
from d1index.repository.rules import check_submitter
from d1index.web.context import RequestContext
from d1index.web.dataverse.protocol import caller_of, number_for, ok, required
from d1index.web.downloads import OCTET_STREAM
from d1index.web.errors import HttpError
from hashstore.interface import STANDARD_NAMES, map_in_threads


@dataclass(frozen=True, slots=True)
class DataFile:
    """A data member of a package. `name` is what the map calls it."""

    name: str
    path: str
    meta: SystemMetadata

    @property
    def number(self) -> int:
        return number_for(str(self.meta.identifier))


def dataset_id(head: SystemMetadata) -> str:
    return str(head.series_id or head.identifier)


def writable_dataset(call: RequestContext, caller: Caller) -> SystemMetadata:
    """Return the system metadata of the package's map, if the caller may add files to it."""
    repository, identifier = call.repository, required(call, "persistentId")
    repository.check_writable()
    check_submitter(repository.settings, caller)
    head = repository.system_metadata(caller, identifier, Permission.WRITE)
    if not repository.formats.is_package(head.format_id):
        raise HttpError(400, f"{identifier} is {head.format_id}, not a package. Name a package's series id.")
    if not head.series_id:
        message = f"The package {identifier} has no series id, so it would have no one id from file to file."
        raise HttpError(400, f"{message} Give it one with updateSystemMetadata.")
    if identifier != head.series_id:
        head = repository.system_metadata(caller, head.series_id, Permission.WRITE)
    if head.archived or head.obsoleted_by:
        raise HttpError(400, f"The package {identifier} is archived or obsoleted, and takes no more files.")
    return head


def data_files(repository: Repository, caller: Caller, identifier: str) -> list[DataFile]:
    """Return the data members that the caller may read, by path."""
    graph = repository.resource_map(caller, identifier)[1]
    names, files = list(graph.members), []
    for name, meta in zip(
        names, map_in_threads(repository.find, names, repository.stores.overlap), strict=True
    ):
        if not meta or not caller.may(Permission.READ, meta):
            continue
        if getattr(repository.formats.get(meta.format_id or ""), "type", "DATA") == "DATA":
            files.append(
                DataFile(name, tree_path(OldMember(name, graph.locations.get(name), meta, None)), meta)
            )
    return sorted(files, key=lambda file: file.path)


def described(
    repository: Repository, file: DataFile, checksum: tuple[str, str] | None = None
) -> dict[str, object]:
    """Return the file as Dataverse lists one. A verified `checksum` replaces that of system metadata."""
    meta, (folder, _, name) = file.meta, file.path.rpartition("/")
    known = repository.formats.get(meta.format_id or "")
    algorithm, value = checksum or (meta.checksum_algorithm, meta.checksum)
    return {
        "label": name,
        **({"directoryLabel": folder} if folder else {}),
        "restricted": not meta.allows((PUBLIC,), Permission.READ),
        "dataFile": {
            "id": file.number,
            "persistentId": meta.identifier,
            "filename": name,
            "contentType": meta.media_type or (known and known.media_type) or OCTET_STREAM,
            "filesize": meta.size,
            "checksum": {"type": algorithm, "value": value},
        },
    }


def _listing(call: RequestContext, caller: Caller, identifier: str) -> list[dict[str, object]]:
    return [described(call.repository, file) for file in data_files(call.repository, caller, identifier)]


def get_dataset(call: RequestContext) -> Response:
    caller = caller_of(call)
    head = call.repository.system_metadata(caller, required(call, "persistentId"))
    version = {"datasetPersistentId": dataset_id(head), "files": _listing(call, caller, str(head.identifier))}
    return ok({"id": number_for(dataset_id(head)), "identifier": dataset_id(head), "latestVersion": version})


def list_files(call: RequestContext) -> Response:
    if call.path["version"] not in (":latest", ":draft", ":latest-published"):
        raise HttpError(404, "Versions have no numbers here. Ask for :latest, with that version's pid.")
    return ok(_listing(call, caller_of(call), required(call, "persistentId")))


def list_locks(call: RequestContext) -> Response:
    """Writers to one package wait their turn inside the server, so a client never has to."""
    caller = caller_of(call)
    if call.path["id"] == ":persistentId":
        call.repository.system_metadata(caller, required(call, "persistentId"))
    return ok([])


def fixity_algorithm(call: RequestContext) -> Response:
    return ok({"message": STANDARD_NAMES[call.repository.store.algorithm]})
