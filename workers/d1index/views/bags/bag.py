"""A bag is planned from system metadata alone, and then read like a file."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import quote

from d1index.model.identifiers import pid_fault, resolve_url
from d1index.repository import InvalidRequest
from d1index.views.bags.entries import EntryContent, StoredEntry, WrittenEntry
from d1index.views.bags.layouts import lay_out
from d1index.views.bags.zip_stream import ZipStream
from d1index.views.members import NO_DATE
from d1index.views.nodes import Kind, Node, Parts
from d1index.views.tree import NO_BYTES, Tree
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import DEFAULT_ALGORITHMS, normalize_algorithm

# Raise this with any change that gives a package other bytes, so that no download resumes across it.
BAG_FORMAT = 1
MAX_CHOSEN = 100_000

REFUSED = "it may not be read"


@dataclass(frozen=True)
class Fetch:
    """This option names files of `from_size` bytes or more, and those held elsewhere, in fetch.txt.

    `node_url` is the base URL of the Member Node that serves ours. Without it they are resolved by DataONE.
    """

    from_size: int = 0
    node_url: str | None = None


@dataclass(frozen=True)
class Missing:
    """This is a member that a bag lacks, with the reason."""

    pid: str
    path: str
    problem: str


@dataclass(frozen=True)
class _Fetched:
    """This is a file that the bag names in fetch.txt, and does not hold."""

    path: str
    size: int
    url: str
    # The cid, or for bytes that are held elsewhere their checksum.
    identity: str
    digest: Callable[[str], str]


def package_bag(
    tree: Tree, identifier: str, paths: Sequence[Parts] = (), version: str = "1.0", fetch: Fetch | None = None
) -> "Bag":
    """Return the bag of a package, or of the files and folders at these paths in it."""
    _refuse_too_many(paths)
    root, nodes = tree.walk(identifier, paths or ((),))
    return Bag(tree, root, nodes, version, fetch, is_whole=not paths or () in paths)


def cart_bag(
    tree: Tree, identifiers: Sequence[str], version: str = "1.0", fetch: Fetch | None = None
) -> "Bag":
    """Return a bag of objects and packages from anywhere in the store."""
    check_cart(identifiers)
    nodes = tree.walk_cart(identifiers)
    shown = {node.place.owner for path, node in nodes.items() if len(path) == 1 and node.place}
    shown |= {node.within.maps[0] for node in nodes.values() if node.within and node.within.maps}
    left_out = (name for name in set(identifiers) - shown if tree.packages.repository.head(name) not in shown)
    refused = [Missing(name, "", REFUSED) for name in sorted(left_out)]
    return Bag(tree, None, nodes, version, fetch, is_whole=False, refused=refused)


def check_cart(identifiers: Sequence[str]) -> None:
    """Raise `InvalidRequest` if there are too many for one cart, or one cannot be an identifier."""
    _refuse_too_many(identifiers)
    for identifier in identifiers:
        if fault := pid_fault(identifier):
            raise InvalidRequest(f"{identifier[:100]!r} cannot be a pid: {fault}.")


def _refuse_too_many(chosen: Sequence[object]) -> None:
    if len(chosen) > MAX_CHOSEN:
        raise InvalidRequest(f"More than {MAX_CHOSEN:,} things are chosen. Choose their folders instead.")


class Bag:
    """A bag is a zip file of known length, whose bytes are made as they are read.

    Equal `etag`s mean equal bytes. `damaged` gains the pids whose bytes prove wrong as they are read.
    """

    def __init__(
        self,
        tree: Tree,
        root: Node | None,
        nodes: Mapping[Parts, Node],
        version: str,
        fetch: Fetch | None,
        *,
        is_whole: bool,
        refused: Sequence[Missing] = (),
    ) -> None:
        self._packages, repository = tree.packages, tree.packages.repository
        self.pid = root.pid if root else None
        self.missing = list(refused)
        contents = lay_out(version, self.pid, nodes, repository.formats)
        dates = (node.member.uploaded for node in ([root] if root else nodes.values()) if node.member)
        self._date = max(dates, default=NO_DATE)
        self._algorithms = _algorithms(repository.store.algorithm, contents.objects, fetch)
        source = EntryContent(tree.packages, tree.caller, self._algorithms)
        self.damaged = source.damaged

        self._stored = [
            StoredEntry(path, member.document_size, self._date, member, None, source)
            for path, member in contents.system_metadata.items()
        ]
        self._fetched: list[_Fetched] = []
        pids = {
            path: str(node.pid)
            for path, node in contents.objects.items()
            if self._add(path, node, source, fetch) and not node.elsewhere
        }
        # System metadata can change, which ends a download that has not passed it. So it comes first.
        tags = [entry for entry in self._stored if not entry.path.startswith("data/")]
        packed = [entry for entry in self._stored if entry.path.startswith("data/")]
        payload: list[StoredEntry | _Fetched] = [*packed, *self._fetched]
        self.files, self.fetched = len(packed), len(self._fetched)

        texts = [
            WrittenEntry.of(path, self._date, text)
            for path, text in self._texts(version, pids, payload, is_whole).items()
        ]
        manifests = self._manifests("manifest", payload)
        tag_manifests = self._manifests("tagmanifest", [*texts, *tags, *manifests])
        folder = WrittenEntry.of("data/", self._date, "")
        self._zip = ZipStream([*texts, *tags, folder, *packed, *manifests, *tag_manifests])
        self.size = self._zip.size
        self.etag = self._etag(texts)

    @property
    def file_name(self) -> str:
        return re.sub(r"\W", "_", self.pid or "cart", flags=re.ASCII)[:250] + ".zip"

    def chunks(self, start: int = 0, stop: int | None = None) -> Generator[bytes, None, None]:
        try:
            yield from self._zip.read(start, self.size if stop is None else stop)
        finally:
            self._packages.checksums.save()

    def _add(self, path: str, node: Node, source: EntryContent, fetch: Fetch | None) -> bool:
        """Pack the node, name it for fetching, or report it. Say whether the bag has it."""
        member = node.member
        if not path.startswith("data/"):
            fetch = None
        if node.kind is Kind.FILE and member:
            entry = StoredEntry(path, node.size, node.modified, member, node.cid, source)
            if fetch and node.size >= fetch.from_size:
                url = self._url(member.pid, fetch.node_url)
                self._fetched.append(_Fetched(path, node.size, url, entry.identity[1], entry.digest))
            else:
                self._stored.append(entry)
            return True
        if member and _declared_algorithm(node, fetch) == self._algorithms[0]:
            held = node.elsewhere
            url = str(held.url) if held else self._url(member.pid, None)
            checksum = held.checksum if held else member.summary.checksum.lower()
            self._fetched.append(_Fetched(path, node.size, url, checksum, lambda _: checksum))
            return True
        self.missing.append(Missing(str(node.pid), path, str(node.problem)))
        return False

    def _url(self, pid: str, node_url: str | None) -> str:
        if node_url:
            return f"{node_url}/v2/object/{quote(pid, safe='')}"
        return resolve_url(pid, self._packages.repository.resolve_host)

    def _texts(
        self, version: str, pids: dict[str, str], payload: Sequence[StoredEntry | _Fetched], is_whole: bool
    ) -> dict[str, str]:
        size = sum(item.size for item in payload)
        info = {
            "Bagging-Date": self._date.date().isoformat(),
            "Payload-Oxum": f"{size}.{len(payload)}",
            "Bag-Size": _bag_size(size),
            "External-Identifier": self.pid,
            "D1index-Bag-Format": BAG_FORMAT,
            "D1index-Subset": None if is_whole else "true",
        }
        texts = {
            "bagit.txt": f"BagIt-Version: {version}\nTag-File-Character-Encoding: UTF-8\n",
            "bag-info.txt": "".join(f"{name}: {value}\n" for name, value in info.items() if value),
            "pid-mapping.txt": "".join(f"{pid}\t{path}\n" for path, pid in pids.items()),
        }
        if self._fetched:
            texts["fetch.txt"] = "".join(f"{item.url} {item.size} {item.path}\n" for item in self._fetched)
        if self.missing:
            texts["missing.txt"] = "".join(f"{m.pid}\t{m.path}\t{m.problem}\n" for m in self.missing)
        return texts

    def _manifests(
        self, kind: str, items: Sequence[StoredEntry | WrittenEntry | _Fetched]
    ) -> list[WrittenEntry]:
        paths_size = sum(len(item.path.encode()) for item in items)

        def manifest(algorithm: str) -> WrittenEntry:
            def make() -> bytes:
                return b"".join([f"{item.digest(algorithm)} {item.path}\n".encode() for item in items])

            size = paths_size + len(items) * (_hex_length(algorithm) + 2)
            return WrittenEntry(f"{kind}-{algorithm}.txt", self._date, size, make)

        return [manifest(algorithm) for algorithm in self._algorithms]

    def _etag(self, texts: list[WrittenEntry]) -> str:
        state = hashlib.sha256(repr(self._algorithms).encode())
        for text in texts:
            state.update(f"{text.path} {text.size}\n".encode() + text.content)
        for entry in self._stored:
            state.update(
                f"{entry.path} {entry.identity[1]} {entry.size} {entry.modified.timestamp()}\n".encode()
            )
        for item in self._fetched:
            state.update(f"{item.identity}\n".encode())
        state.update(f"{self._date.timestamp()}".encode())
        return state.hexdigest()[:40]


def _hex_length(algorithm: str) -> int:
    return 2 * hashlib.new(algorithm, usedforsecurity=False).digest_size


def _declared_algorithm(node: Node, fetch: Fetch | None) -> str | None:
    """Return the algorithm in which a manifest could list bytes that are held elsewhere."""
    if node.elsewhere:
        return normalize_algorithm(node.elsewhere.algorithm) if node.elsewhere.url else None
    if fetch and node.member and node.problem == NO_BYTES:
        summary = node.member.summary
        with suppress(UnsupportedAlgorithm):
            algorithm = normalize_algorithm(summary.checksum_algorithm)
            if algorithm in DEFAULT_ALGORITHMS and re.fullmatch(
                f"[0-9a-fA-F]{{{_hex_length(algorithm)}}}", summary.checksum
            ):
                return algorithm
    return None


def _algorithms(own: str, objects: Mapping[str, Node], fetch: Fetch | None) -> tuple[str, ...]:
    """Every manifest must list every file, so a bag with files to fetch has only one."""
    payload = (node for path, node in objects.items() if path.startswith("data/"))
    if declared := Counter(filter(None, (_declared_algorithm(node, fetch) for node in payload))):
        return (declared.most_common(1)[0][0],)
    return (own,) if fetch else tuple(dict.fromkeys(("md5", own)))


def _bag_size(size: float) -> str:
    for unit in ("B", "KB", "MB", "GB", "TB", "PB"):
        if size < 1024 or unit == "PB":
            break
        size /= 1024
    return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"
