"""This module turns a table of files that are held elsewhere into records among a source's own files."""

import hashlib
import io
import os
from collections.abc import Generator, Mapping, Sequence

from d1index.model.elsewhere import RECORD_SUFFIX, Elsewhere
from d1index.model.errors import SettingsError
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.held_table import read_held_table
from d1index.repository.ingest.paths import check_paths, composed, refusal
from d1index.repository.ingest.source import Item, Opened, Source

TABLE_NAMES = ("held-elsewhere.csv", "held-elsewhere.tsv")

_MAX_TABLE_BYTES = 2**28
# No file's own key has a NUL in it.
_KEY_PREFIX = "\0record "


class _WithRecords(Source):
    """This is another source with the records added. Closing it closes that one."""

    def __init__(self, inner: Source, kept: Sequence[Item], held: Mapping[str, Elsewhere]) -> None:
        super().__init__(inner.name, inner.identity)
        self._inner = self.enter_context(inner)
        self.notes, self.litter, self.left_out = inner.notes, inner.litter, inner.left_out
        self.opens_side_by_side = inner.opens_side_by_side
        self.items = list(kept)
        self._records: dict[str, bytes] = {}
        for path, elsewhere in held.items():
            content = self._records[_KEY_PREFIX + path] = elsewhere.as_record()
            stamp = hashlib.sha256(content).hexdigest()
            self.items.append(Item(path + RECORD_SUFFIX, _KEY_PREFIX + path, len(content), stamp))

    def open_each(self, items: Sequence[Item]) -> Generator[Opened, None, None]:
        for item in items:
            if item.key in self._records:
                yield Opened(item, io.BytesIO(self._records[item.key]))
        if own := [item for item in items if item.key not in self._records]:
            yield from self._inner.open_each(own)


def with_held_files(source: Source, named: str | os.PathLike[str] | None) -> Source:
    """Return the source with a record for each file in its table, and without the table itself.

    The table is `named`, as a local file or a path in the source, or else is `held-elsewhere.csv` at the
    top. A source without one is returned as it is. Raises `InvalidRequest` for a fault in the table.
    """
    if any(item.path == "bagit.txt" for item in source.items):
        if named:
            raise SettingsError("A bag's manifests list all that it holds, so --elsewhere cannot add to it.")
        return source
    name, content, tables = _find_table(source, os.fspath(named) if named else None)
    if content is None:
        return source
    held = read_held_table(name, content)
    here = {composed(item.path) for item in source.items}
    for path in held:
        if composed(path) in here:
            raise refusal(path, f"{name} says that it is held elsewhere, but it is here. --exclude it")
    # A copy of the package's last version has the earlier records in it.
    replaced = {composed(path + RECORD_SUFFIX) for path in held}
    kept = [item for item in source.items if item not in tables and composed(item.path) not in replaced]
    check_paths([*(item.path for item in kept), *held])
    source.notes.append(
        f"Files that {name} lists as held elsewhere: {len(held):,}. None is fetched or checked."
    )
    # A few letters of Chinese or Korean in their own code pages pass for Western accents.
    if b"\0" not in content and "\ufffd" in content.decode(errors="replace"):
        source.notes.append(f"{name} is not UTF-8, and was read as Windows-1252. Check its accented letters.")
    if len({each.algorithm for each in held.values() if each.url}) > 1:
        source.notes.append("They have several kinds of checksum. A bag's fetch.txt can list only one kind.")
    return _WithRecords(source, kept, held)


def _find_table(source: Source, named: str | None) -> tuple[str, bytes | None, list[Item]]:
    """Return the table's name and bytes, and the source's own copies of it."""
    if named and os.path.isfile(named):
        with open(named, "rb") as file:
            content = file.read(_MAX_TABLE_BYTES + 1)
        if len(content) > _MAX_TABLE_BYTES:
            raise refusal(named, f"it is larger than the limit of {_MAX_TABLE_BYTES:,} bytes for such a file")
        name = os.path.basename(named)
        alike = [i for i in source.items if i.size == len(content) and os.path.basename(i.path) == name]
        return name, content, [i for i, own in source.read_each(alike, _MAX_TABLE_BYTES) if own == content]
    tables = [i for i in source.items if (i.path == named if named else i.path.lower() in TABLE_NAMES)]
    if named and not tables:
        raise SettingsError(f"--elsewhere {named} is neither a file nor a path in {source.name}.")
    if len(tables) > 1:
        raise InvalidRequest(f"{source.name} has both {tables[0].path} and {tables[1].path}. Keep one.")
    if not tables:
        return "", None, []
    [(item, content)] = source.read_each(tables, _MAX_TABLE_BYTES)
    return item.path, content, tables
