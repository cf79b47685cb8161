"""This module lists a package's files and EML documents, from a store or from what ingest would take."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from d1index.extract.detect import detect_format
from d1index.model.elsewhere import MAX_RECORD_BYTES, RECORD_SUFFIX, Elsewhere, read_record
from d1index.model.errors import SettingsError
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml, parse_xml
from d1index.repository import InvalidRequest
from d1index.repository.ingest.paths import file_name
from d1index.repository.ingest.source import Item, Source
from d1index.views.annotations.eml import is_eml
from d1index.views.files import open_node
from d1index.views.folders import Role
from d1index.views.nodes import Kind
from d1index.views.packages import read_document
from d1index.views.tree import Tree
from hashstore.hashstore import Readable

# Larger XML files are data. This is also where ingest stops looking.
_LARGEST_LOOKED_AT = 64 * 2**20
_USUAL_NAMES = ("eml", "metadata", "science-metadata", "science_metadata")


@dataclass(eq=False)
class File:
    """A file of the package. One whose bytes are not here has a `problem`, or is `elsewhere`."""

    path: str
    size: int
    pid: str | None = None
    # The name in its system metadata, which may differ from the one in its path.
    own_name: str | None = None
    problem: str | None = None
    elsewhere: Elsewhere | None = None
    # Science metadata, and a nested package's files, may be described but need not be.
    needs_description: bool = True


@dataclass
class Package:
    """This is the package that is to be checked.

    `open_each` yields each of the given files with its bytes, in whatever order suits their source.
    """

    name: str
    open_each: Callable[[Sequence[File]], Iterator[tuple[File, Readable]]]
    files: list[File] = field(default_factory=list)
    documents: dict[str, bytes] = field(default_factory=dict)


def stored_package(tree: Tree, identifier: str, metadata: str | None = None) -> Package:
    """List a package in the store. `metadata` is a local EML file to use in place of its own."""
    repository = tree.packages.repository
    root, nodes = tree.walk(identifier)
    by_path = {"/".join(path): node for path, node in sorted(nodes.items())}

    def open_each(files: Sequence[File]) -> Iterator[tuple[File, Readable]]:
        for file in files:
            with open_node(repository, tree.caller, by_path[file.path]) as stream:
                yield file, stream

    package = Package(str(root.pid), open_each)
    science = {node.pid for node in nodes.values() if node.role is Role.SCIENCE_METADATA}
    for path, node in by_path.items():
        is_own = bool(node.within and len(node.within.maps) == 1)
        if node.role is Role.SCIENCE_METADATA:
            if is_own and node.kind is Kind.FILE and node.member and is_eml(node.member.summary.format_id):
                package.documents[str(node.pid)] = read_document(repository, str(node.pid))
        elif node.role in (Role.MEMBER, Role.ELSEWHERE) and not node.is_record:
            own_name = node.member.file_name if node.member else None
            needs_description = is_own and node.pid not in science
            package.files.append(
                File(path, node.size, node.pid, own_name, node.problem, node.elsewhere, needs_description)
            )
    if metadata:
        package.documents = {metadata: _read_local(metadata)}
    return package


def source_package(source: Source, metadata: str | None = None) -> Package:
    """List a folder, an archive, a bag or a remote. `metadata` is a local file, or a path in the source."""
    everything = {item.path: item for item in source.items}
    is_bag = "bagit.txt" in everything
    items = {p.removeprefix("data/"): i for p, i in everything.items() if p.startswith("data/")}
    items = items if is_bag else everything

    def open_each(files: Sequence[File]) -> Iterator[tuple[File, Readable]]:
        # Links may give one file several paths, and a source may open its bytes only once in a pass.
        waiting = list(files)
        while waiting:
            turn = {items[file.path].key: file for file in waiting}
            for opened in source.open_each([items[file.path] for file in turn.values()]):
                yield turn[opened.item.key], opened.stream
            waiting = [file for file in waiting if turn[items[file.path].key] is not file]

    package = Package(source.name, open_each)
    if metadata and os.path.isfile(metadata):
        package.documents[metadata] = _read_local(metadata)
    elif metadata:
        if not (named := items.get(metadata) or everything.get(metadata)):
            raise SettingsError(f"--metadata {metadata} is neither a file nor a path in {source.name}.")
        package.documents[metadata] = dict(source.read_each([named], MAX_DOCUMENT_BYTES))[named]
    else:
        package.documents = _discover(source, list(items.values()), is_bag)
    records = [i for i in items.values() if i.path.endswith(RECORD_SUFFIX) and i.size <= MAX_RECORD_BYTES]
    held = {item: read_record(content) for item, content in source.read_each(records, MAX_RECORD_BYTES)}
    used = {(file_name(name), len(content)) for name, content in package.documents.items()}
    for path, item in items.items():
        if not (elsewhere := held.get(item)):
            package.files.append(
                File(path, item.size, needs_description=(file_name(path), item.size) not in used)
            )
        elif (path := path.removesuffix(RECORD_SUFFIX)) not in items:
            package.files.append(File(path, elsewhere.size, elsewhere=elsewhere))
    return package


def _read_local(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"--metadata {path} cannot be read: {error.strerror}.") from None


def _discover(source: Source, files: Sequence[Item], is_bag: bool) -> dict[str, bytes]:
    """Return the EML that lies where ingest looks for it: at the top, or in a folder `metadata`."""
    top = os.path.commonpath([item.path.rpartition("/")[0] for item in files] or [""])
    folders = {top, f"{top}/metadata".lstrip("/"), *(("", "metadata") if is_bag else ())}
    near = [item for item in source.items if item.path.rpartition("/")[0] in folders]
    near = [i for i in near if i.path.lower().endswith((".xml", ".eml")) and i.size <= _LARGEST_LOOKED_AT]
    found: dict[str, bytes] = {}
    for item, content in source.read_each(near, MAX_DOCUMENT_BYTES):
        if is_eml(detect_format(content) or "") and content not in found.values():
            found[item.path] = content
        elif _has_usual_name(item.path):
            try:
                parse_xml(content)
            except UnreadableXml as error:
                raise InvalidRequest(f"{item.path} is not well-formed XML: {error}.") from None
    found = {path: content for path, content in found.items() if _has_usual_name(path)} or found
    if len(found) > 1:
        raise SettingsError(f"{' and '.join(list(found)[:2])} are both EML. Choose one with --metadata.")
    return found


def _has_usual_name(path: str) -> bool:
    return file_name(path).lower().rpartition(".")[0] in _USUAL_NAMES
