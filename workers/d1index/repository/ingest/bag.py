"""Reading and verifying a BagIt bag."""

import re
from collections.abc import Mapping
from dataclasses import replace

from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.xml import MAX_DOCUMENT_BYTES
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.paths import composed
from d1index.repository.ingest.source import Item, Source
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import STANDARD_NAMES, chunks_of, digest_chunks, normalize_algorithm

PAYLOAD = "data/"
MAP_PATH = "metadata/oai-ore.xml"
MAPPING_PATH = "pid-mapping.txt"
SYSMETA_FOLDER = "metadata/sysmeta/"

_MANIFEST = re.compile(r"(tag)?manifest-([\w-]+)\.txt")
_MANIFEST_LINE = re.compile(r"[ \t]*([0-9A-Fa-f]+)[ \t]+\*?(.+)")
_KNOWN_TAGS = ("bagit.txt", "bag-info.txt", "fetch.txt", MAPPING_PATH)
_ESCAPE = re.compile("%(25|0A|0D)", re.IGNORECASE)
_MOST_TAG_BYTES = 2**30

# Each file's digests, by its path and then by algorithm.
Manifest = dict[str, dict[str, str]]


def is_bag(source: Source) -> bool:
    return any(item.path == "bagit.txt" for item in source.items)


class Bag:
    """Making one checks that it is complete and its tag files sound. `verify` checks the payload."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._encoding: str | None = None
        self._items = {composed(item.path): item for item in (*source.litter, *source.items)}
        own = [i for i in source.items if i.path in _KNOWN_TAGS or _MANIFEST.fullmatch(i.path)]
        self._texts = self._read(own)
        self._encoding = self.labels("bagit.txt").get("tag-file-character-encoding")
        self._manifest, tag_manifest = self._manifests(tags=False), self._manifests(tags=True)
        self.algorithms = {name for digests in self._manifest.values() for name in digests}
        listed_litter = [item for item in source.litter if item.path in self._manifest]
        source.leave_out(
            sorted(item.path for item in source.litter if item.path not in self._manifest),
            "the desktop added it",
        )
        self.payload = [item for item in source.items if item.path.startswith(PAYLOAD)] + listed_litter
        self.tags = [i for i in source.items if not i.path.startswith(PAYLOAD) and i.path not in self._texts]
        self.has_pids = MAPPING_PATH in self._texts or any(item.path == MAP_PATH for item in self.tags)
        if not self.has_pids:
            self._refuse_unlisted([item for item in self.payload if item.path not in self._manifest])
        tagged = [self._items[composed(path)] for path in tag_manifest]
        for opened in source.open_each(tagged):
            expected = tag_manifest[opened.item.path]
            self._compare(opened.item.path, expected, digest_chunks(chunks_of(opened.stream), expected)[1])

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

    def labels(self, name: str) -> dict[str, str]:
        """Return a tag file's values by their labels, in lower case."""
        unfolded = re.sub(r"\n[ \t]+", " ", "\n".join(self._lines(name)))
        pairs = (line.partition(":") for line in unfolded.split("\n"))
        return {label.strip().lower(): value.strip() for label, _, value in pairs}

    def mapping(self) -> dict[str, str]:
        """Return the path of each pid that pid-mapping.txt names and that is in the bag."""
        pairs = (
            line.split(None, 1) if "\t" not in line else line.split("\t", 1)
            for line in self._lines(MAPPING_PATH)
        )
        found = ((pair[0].strip(), self._find(pair[1])) for pair in pairs if len(pair) == 2)
        # Metacat adds a line `PID (pdf)` for a rendering of the science metadata.
        return {pid: item.path for pid, item in found if item and not pid.endswith(" (pdf)")}

    def system_metadata(self) -> dict[str, bytes]:
        return self._read([item for item in self.tags if item.path.startswith(SYSMETA_FOLDER)])

    def invalid(self, cause: str) -> InvalidRequest:
        return InvalidRequest(f"The bag {self._source.name} is not valid: {cause}.")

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

    def _find(self, written: str) -> Item | None:
        # Version 1.0 asks for % and line ends to be escaped, which most writers do not do.
        for path in (written, _ESCAPE.sub(lambda found: chr(int(found[1], 16)), written)):
            for spelling in (path, path.strip().replace("\\", "/").removeprefix("./")):
                if item := self._items.get(composed(spelling)):
                    return item
        return None

    def _manifests(self, *, tags: bool) -> Manifest:
        manifest: Manifest = {}
        usable = False
        for name in self._texts:
            if not (parts := _MANIFEST.fullmatch(name)) or bool(parts[1]) != tags:
                continue
            try:
                algorithm, usable = normalize_algorithm(parts[2]), True
            except UnsupportedAlgorithm:
                self._source.notes.append(f"{name} was not checked: its algorithm is unknown.")
                continue
            for number, line in enumerate(self._lines(name), start=1):
                if line.strip():
                    item, digest = self._entry(name, number, line, tags=tags)
                    if manifest.setdefault(item.path, {}).setdefault(algorithm, digest) != digest:
                        raise self.invalid(f"{name} gives {item.path!r} two different checksums")
        if not (usable or tags):
            raise self.invalid("it has no manifest that can be checked, such as manifest-sha256.txt")
        return manifest

    def _entry(self, name: str, number: int, line: str, *, tags: bool) -> tuple[Item, str]:
        if not (entry := _MANIFEST_LINE.fullmatch(line)):
            raise self.invalid(f"line {number} of {name} is not a checksum and a path")
        if not (item := self._find(entry[2])):
            advice = ". Download what fetch.txt names first" if "fetch.txt" in self._texts else ""
            raise self.invalid(f"{name} lists {entry[2][:300]!r}, which is missing{advice}")
        if not (tags or item.path.startswith(PAYLOAD)):
            raise self.invalid(f"{name} lists {item.path!r}, which is outside {PAYLOAD}")
        return item, entry[1].lower()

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
