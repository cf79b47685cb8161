"""This module pairs each entity in a package's EML with its file, and has each pair checked."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from d1index.model.xml import UnreadableXml
from d1index.quality.eml import Entity, read_entities
from d1index.quality.files import check_bytes, checksum_findings, size_finding
from d1index.quality.findings import Fault, Finding, Report
from d1index.quality.packages import File, Package
from d1index.repository import InvalidRequest
from d1index.repository.ingest.paths import composed, file_name


def check_package(
    package: Package, ignored: Collection[str] = (), missing_values: Sequence[str] = ()
) -> Report:
    """Compare the files with the EML, and leave out the kinds of finding that are `ignored`.

    `missing_values` are missing-value codes for every column, besides those in the EML.
    A package without EML has no findings, and a note. Raises `InvalidRequest` for EML that is not XML.
    """
    report = Report(package.name, list(package.documents))
    entities: list[Entity] = []
    for name, content in package.documents.items():
        try:
            entities += read_entities(content, missing_values)
        except UnreadableXml as error:
            raise InvalidRequest(f"{name} is not well-formed XML: {error}.") from None
    if not package.documents:
        report.notes.append("The package has no EML, so nothing was compared.")
        return report

    pairs, index = defaultdict[File, list[Entity]](list), _FileIndex(package.files)
    for entity in entities:
        file = index.find(entity, taken=pairs)
        if file:
            pairs[file].append(entity)
            report.notes += [f"{file.path}: {note}" for note in entity.notes]
        elif entity.excuse:
            report.notes.append(f"{entity.names[0]}: It is not checked: {entity.excuse}.")
        else:
            message = "The EML describes it, and the package has no such file."
            report.findings.append(Finding(Fault.MISSING_FILE, entity.names[0], message))
    report.findings += [
        Finding(Fault.UNDESCRIBED_FILE, file.path, "The EML does not describe it.")
        for file in package.files
        if file.needs_description and file not in pairs
    ]
    report.files = len(pairs)
    to_read = {
        file: [entity for entity in described if not _is_settled_unread(file, entity, report)]
        for file, described in pairs.items()
    }
    # A file that two entities describe is read once for each.
    while to_read := {file: described for file, described in to_read.items() if described}:
        for file, stream in package.open_each(list(to_read)):
            check_bytes(file.path, stream, to_read[file].pop(0), report)
    report.findings = sorted((f for f in report.findings if f.kind not in ignored), key=lambda f: f.file)
    return report


def _is_settled_unread(file: File, entity: Entity, report: Report) -> bool:
    """Check what needs none of the file's bytes, and say whether that is all that can be checked."""
    if held := file.elsewhere:
        checksums = {held.algorithm.lower().replace("-", ""): held.checksum}
        report.findings += size_finding(file.path, file.size, entity)
        report.findings += checksum_findings(file.path, checksums, entity)
        report.notes.append(f"{file.path}: Only its record is checked: {held.directions}.")
    elif file.problem:
        message = f"The package names it, but {file.problem}."
        report.findings.append(Finding(Fault.MISSING_FILE, file.path, message))
    elif entity.checksums or entity.layout:
        return False
    else:
        report.findings += size_finding(file.path, file.size, entity)
    return True


def _key(name: str) -> str:
    return composed(name).replace("\\", "/").removeprefix("./")


class _FileIndex:
    """This finds an entity's file by its pid, else by its path, its name, or its name in any case."""

    def __init__(self, files: Sequence[File]) -> None:
        self._files: defaultdict[tuple[str, str], list[File]] = defaultdict(list)
        for file in files:
            path = _key(file.path)
            names = {file_name(path), file_name(_key(file.own_name or path))}
            # MetacatUI makes an id of a pid by turning its colons into dashes.
            keys = {("pid", file.pid), ("pid", file.pid.replace(":", "-"))} if file.pid else set()
            keys |= {("path", path), *(("name", name) for name in names)}
            keys |= {("folded", name.casefold()) for name in names}
            keys |= {("stem", name.rpartition(".")[0].casefold()) for name in names}
            for key in keys:
                self._files[key].append(file)

    def find(self, entity: Entity, taken: Collection[File]) -> File | None:
        keys = [("pid", pid) for pid in entity.pids]
        for name in map(_key, entity.names):
            keys += [("path", name), ("name", file_name(name)), ("folded", file_name(name).casefold())]
        # Morpho's entity names have no extension.
        keys += [("stem", _key(name).casefold()) for name in entity.names]
        for key in keys:
            if found := self._files.get(key):
                return min(found, key=lambda file: (file in taken, file.size != entity.size))
        return None
