"""This module finds the BagIt bags in a source, and checks them against their manifests."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from d1index.model.elsewhere import RECORD_SUFFIX
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.xml import MAX_DOCUMENT_BYTES
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.paths import composed, file_name
from d1index.repository.ingest.source import Item, Source, folders_above
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import STANDARD_NAMES, chunks_of, digest_chunks, normalize_algorithm

PAYLOAD = "data/"
MAP_PATH = "metadata/oai-ore.xml"
MAPPING_PATH = "pid-mapping.txt"
SYSMETA_FOLDER = "metadata/sysmeta/"

_MANIFEST = re.compile(r"(tag)?manifest-([\w-]+)\.txt")
_MANIFEST_LINE = re.compile(r"[ \t]*([0-9A-Fa-f]+)[ \t]+\*?(.+)")
_PAYLOAD_LINE = re.compile(r"(?:^|\r)[ \t]*[0-9A-Fa-f]+[ \t]+\*?(?:\.[/\\])?data[/\\]", re.MULTILINE)
# Not the default of `str.strip`, which takes off characters that a pid may begin or end with.
_BLANKS = " \t"
_KNOWN_TAGS = ("bagit.txt", "bag-info.txt", "fetch.txt", MAPPING_PATH)
_ESCAPE = re.compile("%(25|0A|0D)", re.IGNORECASE)
_MOST_TAG_BYTES = 2**30

# Each file's digests, by its path and then by algorithm.
Manifest = dict[str, dict[str, str]]


def marks_a_bag(name: str) -> bool:
    """Return whether a file of this name suggests that its folder is a bag."""
    if name == "bagit.txt":
        return True
    parts = _MANIFEST.fullmatch(name)
    return bool(parts and _known_algorithm(parts[2]))


def open_bag(source: Source) -> "Bag | None":
    """Return the bag that the source is, if it is one, and check every bag that lies deeper in it.

    A deeper bag stays in the package as the folder that it is. Raises `InvalidRequest` for a damaged bag.
    """
    roots = _bag_roots(source)
    bag = Bag(source, source.items, [*source.litter, *source.left_out]) if "" in roots else None
    listed = set(bag.payload if bag else ())
    # A bag with pids restores a package as it was stored, whatever its files amount to.
    if not (bag and bag.has_pids):
        files = _by_root(source.items, roots)
        extras = _by_root([*source.litter, *source.left_out], roots)
        for root in sorted(roots - {""}):
            inner = Bag(source, files[root], extras[root], root, check_tags=not bag)
            inner.verify_now()
            listed.update(replace(item, path=f"{root}/{item.path}") for item in inner.payload)
    if not bag:
        source.items += [item for item in source.litter if item in listed]
    source.leave_out(
        sorted(item.path for item in source.litter if item not in listed), "the desktop added it"
    )
    return bag


def _known_algorithm(name: str) -> str | None:
    try:
        return normalize_algorithm(name)
    except UnsupportedAlgorithm:
        return None


def _bag_roots(source: Source) -> set[str]:
    """Return the folders that have a bagit.txt, or failing that a manifest of files under data/."""
    marks = [item for item in source.items if marks_a_bag(file_name(item.path))]
    roots = {item.path.rpartition("/")[0] for item in marks if file_name(item.path) == "bagit.txt"}
    manifests = [item for item in marks if item.path.rpartition("/")[0] not in roots]
    for opened in source.open_each(manifests) if manifests else ():
        # Zero bytes are dropped so that a manifest in UTF-16 is recognised too.
        start = (opened.stream.read(2**16) or b"").replace(b"\0", b"").decode("ascii", "ignore")
        if _PAYLOAD_LINE.search(start):
            roots.add(opened.item.path.rpartition("/")[0])
    return roots


def _by_root(items: Iterable[Item], roots: set[str]) -> defaultdict[str, list[Item]]:
    """Return the items below each of the folders, with their paths from there."""
    found = defaultdict(list)
    for item in items if roots - {""} else ():
        for root in roots.intersection(folders_above(item.path)):
            found[root].append(replace(item, path=item.path[len(root) + 1 :]))
    return found


def _unescaped(path: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), path)


class Bag:
    """A BagIt bag, which is complete and has sound tag files once it is made. `verify` checks the payload.

    `files` are the bag's files, and `extras` those that ingest leaves out unless a manifest lists them.
    Their paths start at the bag, which lies at `root` in the source. `check_tags` may be off for a bag inside
    another, whose manifest covers its tag files. Raises `InvalidRequest` for a fault.
    """

    def __init__(
        self,
        source: Source,
        files: Sequence[Item],
        extras: Sequence[Item],
        root: str = "",
        *,
        check_tags: bool = True,
    ) -> None:
        self._source, self._root = source, root
        self._encoding: str | None = None
        self._items = {composed(item.path): item for item in (*extras, *files)}
        self._texts = self._read([i for i in files if i.path in _KNOWN_TAGS or _MANIFEST.fullmatch(i.path)])
        declaration = self.labels("bagit.txt")
        self._encoding = declaration.get("tag-file-character-encoding")
        self._must_escape = not declaration.get("bagit-version", "1.0").startswith("0.")
        self._manifest = self._manifests(tags=False)
        self.algorithms = {name for digests in self._manifest.values() for name in digests}
        # Some listed files cannot be part of a package, such as a folder's icon. They are only checked.
        never_stored = {item.key for item in source.left_out}
        listed = [item for item in extras if item.path in self._manifest]
        only_checked = [i for i in listed if i.key in never_stored or not file_name(i.path).isprintable()]
        self._check({item.path: self._manifest.pop(item.path) for item in only_checked})
        self.payload = [item for item in files if item.path.startswith(PAYLOAD)]
        self.payload += [item for item in listed if item.path in self._manifest]
        self.tags = [i for i in files if not i.path.startswith(PAYLOAD) and i.path not in self._texts]
        self.has_pids = MAPPING_PATH in self._texts or any(item.path == MAP_PATH for item in self.tags)
        if not self.has_pids:
            self._refuse_unlisted([item for item in self.payload if item.path not in self._manifest])
        if check_tags:
            self._check(self._manifests(tags=True))
        if "bagit.txt" not in self._texts:
            source.notes.append(f"The bag {self._name()} has lost its bagit.txt. Its manifests were checked.")

    def files(self) -> list[Item]:
        """Return the payload, under the paths that it has in the package."""
        return [replace(item, path=item.path.removeprefix(PAYLOAD)) for item in self.payload]

    def verify(self, digests: Mapping[str, Mapping[str, str]]) -> None:
        """Compare each payload file's digests, given by its path in the bag, with the manifests."""
        for path, expected in self._manifest.items():
            self._compare(path, expected, digests[path])
        # Metacat gives files that are alike a single line between them.
        listed = {pair for expected in self._manifest.values() for pair in expected.items()}
        unlisted = [item for item in self.payload if item.path not in self._manifest]
        self._refuse_unlisted([item for item in unlisted if listed.isdisjoint(digests[item.path].items())])

    def verify_now(self) -> None:
        """Read the payload and `verify` it, for a bag whose files nobody else is about to digest."""
        self.verify(
            {
                opened.item.path: digest_chunks(chunks_of(opened.stream), self.algorithms)[1]
                for opened in self._source.open_each(self.payload)
            }
        )

    def labels(self, name: str) -> dict[str, str]:
        """Return a tag file's values by their labels, in lower case."""
        unfolded = re.sub(r"\n[ \t]+", " ", "\n".join(self._lines(name)))
        pairs = (line.partition(":") for line in unfolded.split("\n"))
        return {label.strip().lower(): value.strip(_BLANKS) for label, _, value in pairs}

    def mapping(self) -> dict[str, str]:
        """Return the path of each pid that pid-mapping.txt names and that is in the bag."""
        lines = (line.strip(_BLANKS) for line in self._lines(MAPPING_PATH))
        split = (line.split("\t", 1) if "\t" in line else re.split(" +", line, maxsplit=1) for line in lines)
        pairs = [pair for pair in split if len(pair) == 2]
        pids = [pid.strip(_BLANKS) for pid, _ in pairs]
        found = zip(pids, self._find_all([path for _, path in pairs]), strict=True)
        # Metacat adds a line `PID (pdf)` for a rendering of the science metadata.
        return {pid: item.path for pid, item in found if item and not pid.endswith(" (pdf)")}

    def system_metadata(self) -> dict[str, bytes]:
        """Return the system metadata documents, by their paths."""
        return self._read([item for item in self.tags if item.path.startswith(SYSMETA_FOLDER)])

    def invalid(self, cause: str) -> InvalidRequest:
        """Return the error that refuses this bag for the cause."""
        way_out = " To take its files unchecked, --exclude its bagit.txt and manifests." if self._root else ""
        return InvalidRequest(f"The bag {self._name()} is not valid: {cause}.{way_out}")

    def _name(self) -> str:
        return f"{self._root!r} in {self._source.name}" if self._root else self._source.name

    def _read(self, items: list[Item]) -> dict[str, bytes]:
        if sum(item.size for item in items) > _MOST_TAG_BYTES:
            raise self.invalid(f"its tag files are larger than the limit of {_MOST_TAG_BYTES:,} bytes")
        return {item.path: content for item, content in self._source.read_each(items, MAX_DOCUMENT_BYTES)}

    def _lines(self, name: str) -> list[str]:
        try:
            text = decode_text(self._texts.get(name, b""), self._encoding)
        except UndecodableText as error:
            raise self.invalid(f"{name} cannot be read, as {error}") from None
        return re.split(r"\r\n?|\n", text)

    def _find_all(self, paths: Sequence[str]) -> list[Item | None]:
        """Return the file that each path of one tag file names, or None.

        Version 1.0 asks for % and line ends to be escaped, which most writers do not do. A writer does
        the same on every line, so the reading that accounts for more files is taken for all of them.
        """
        as_written = [self._find(path) for path in paths]
        if not any("%" in path for path in paths):
            return as_written
        unescaped = [self._find(_unescaped(path)) for path in paths]
        readings = [unescaped, as_written] if self._must_escape else [as_written, unescaped]
        better, other = sorted(readings, key=lambda items: -len(set(filter(None, items))))
        return [item or fallback for item, fallback in zip(better, other, strict=True)]

    def _find(self, path: str) -> Item | None:
        tidied = path.strip(_BLANKS).replace("\\", "/").removeprefix("./")
        # Written unescaped, the carriage return that ends the name of macOS's icon reads as a line end.
        for spelling in (path, tidied, tidied + "\r"):
            if item := self._items.get(composed(spelling)):
                return item
        return None

    def _manifests(self, *, tags: bool) -> Manifest:
        manifest: Manifest = {}
        usable = False
        for name in self._texts:
            if not (parts := _MANIFEST.fullmatch(name)) or bool(parts[1]) != tags:
                continue
            if not (algorithm := _known_algorithm(parts[2])):
                self._source.notes.append(f"{name} was not checked: its algorithm is unknown.")
                continue
            usable = True
            for item, digest in self._entries(name):
                if not (tags or item.path.startswith(PAYLOAD)):
                    raise self.invalid(f"{name} lists {item.path!r}, which is outside {PAYLOAD}")
                if manifest.setdefault(item.path, {}).setdefault(algorithm, digest) != digest:
                    raise self.invalid(f"{name} gives {item.path!r} two different checksums")
        if not (usable or tags):
            raise self.invalid("it has no manifest that can be checked, such as manifest-sha256.txt")
        return manifest

    def _entries(self, name: str) -> list[tuple[Item, str]]:
        """Return each file that a manifest lists, with its digest."""
        paths, digests = [], []
        for number, line in enumerate(self._lines(name), start=1):
            if entry := _MANIFEST_LINE.fullmatch(line):
                digests.append(entry[1].lower())
                paths.append(entry[2])
            elif line.strip():
                raise self.invalid(f"line {number} of {name} is not a checksum and a path")
        entries = []
        for path, item, digest in zip(paths, self._find_all(paths), digests, strict=True):
            # A file that is held elsewhere is never fetched. Its record stands for it.
            if not item and self._find(path + RECORD_SUFFIX):
                continue
            if not item:
                advice = ". Download what fetch.txt names first" if "fetch.txt" in self._texts else ""
                raise self.invalid(f"{name} lists {path[:300]!r}, which is missing{advice}")
            entries.append((item, digest))
        return entries

    def _check(self, manifest: Manifest) -> None:
        """Read the files that a manifest lists, and compare their digests with it."""
        for opened in self._source.open_each([self._items[composed(path)] for path in manifest]):
            expected = manifest[opened.item.path]
            self._compare(opened.item.path, expected, digest_chunks(chunks_of(opened.stream), expected)[1])

    def _compare(self, path: str, expected: Mapping[str, str], found: Mapping[str, str]) -> None:
        for name, digest in expected.items():
            if found[name] != digest:
                raise self.invalid(
                    f"the {STANDARD_NAMES[name]} checksum of {path!r} is {found[name]}, "
                    f"but its manifest says {digest}"
                )

    def _refuse_unlisted(self, items: list[Item]) -> None:
        if items:
            raise self.invalid(f"no manifest lists {items[0].path!r}")
