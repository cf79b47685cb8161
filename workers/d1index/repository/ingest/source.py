"""A source is the input of an ingest: a folder, an archive or a remote. This module is its interface."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.paths import MAX_DEPTH, MAX_FILES, refusal, too_many_files
from hashstore.hashstore import Readable

_MOST_HOPS = 40


@dataclass(frozen=True, slots=True)
class Item:
    """A file. `key` is the source's own name for its bytes, and `stamp` changes when they do."""

    path: str
    key: str
    size: int
    stamp: str


@dataclass(frozen=True, slots=True)
class Opened:
    """A file that is open. `local` is its path, if it has one, which is `lasting` unless it is a copy."""

    item: Item
    stream: Readable
    local: str | None = None
    lasting: bool = False


class Source(ExitStack):
    """The files of one ingest, listed in full before a byte is stored. Close it when done.

    `name` titles the package. `identity` lets an interrupted run be resumed, and is None if it cannot be.
    """

    # Whether several threads or forked processes may be in `open_each` at once.
    opens_side_by_side = False

    def __init__(self, name: str, identity: str | None) -> None:
        super().__init__()
        self.name, self.identity = name, identity
        self.items: list[Item] = []
        self.notes: list[str] = []
        # What a desktop put in an archive. It is left out, unless a bag's manifest lists it.
        self.litter: list[Item] = []
        # What is never stored, but is still checked if a bag's manifest lists it.
        self.left_out: list[Item] = []

    def open_each(self, items: Sequence[Item]) -> Generator[Opened, None, None]:
        """Yield the items, in the order that suits the source. Each is good until the next is asked for."""
        raise NotImplementedError

    def read_each(self, items: Sequence[Item], limit: int) -> Iterator[tuple[Item, bytes]]:
        """Yield whole files that are meant to be small."""
        too_large = f"it is larger than the limit of {limit:,} bytes for such a file"
        for item in items:
            if item.size > limit:
                raise refusal(item.path, too_large)
        for opened in self.open_each(items):
            chunks, size = [], 0
            while chunk := opened.stream.read(2**20):
                chunks.append(chunk)
                if (size := size + len(chunk)) > limit:
                    raise refusal(opened.item.path, too_large)
            yield opened.item, b"".join(chunks)

    def leave_out(self, paths: Sequence[str], why: str) -> None:
        if paths:
            more = f" and {len(paths) - 3:,} more" if len(paths) > 3 else ""
            self.notes.append(f"Left out, as {why}: {', '.join(map(repr, paths[:3]))}{more}.")

    def note_empty(self, folders: Iterable[str]) -> None:
        filled = {folder for item in self.items for folder in folders_above(item.path)}
        self.leave_out(sorted(set(folders) - filled - {""}), "a package cannot hold an empty folder")


def folders_above(path: str) -> Iterator[str]:
    while path := path.rpartition("/")[0]:
        yield path


def follow_links(items: list[Item], links: Mapping[str, str], folders: Iterable[str] = ()) -> list[Item]:
    """Return the items, and each again under every link that leads to it. `links` has their targets."""
    if not links:
        return items
    files = {item.path: item for item in items}
    children: dict[str, set[str]] = defaultdict(set, {folder: set() for folder in folders})
    for path in (*files, *links):
        for child in (path, *folders_above(path)):
            children[child.rpartition("/")[0]].add(child)
    found = list(items)
    visits = 0

    def expand(path: str, real: str, link: str, above: tuple[str, ...]) -> None:
        nonlocal visits
        if (visits := visits + 1) > 2 * MAX_FILES or len(found) > MAX_FILES:
            raise too_many_files()
        real = _resolve(real, links)
        if real in files:
            found.append(replace(files[real], path=path))
        elif real not in children:
            raise refusal(link, "it is a link to something that is not there")
        elif real in above or len(above) > MAX_DEPTH:
            raise refusal(link, "it is a link that leads in a circle")
        else:
            for child in sorted(children[real]):
                expand(f"{path}/{child.rpartition('/')[2]}", child, link, (*above, real))

    for link in links:
        if link in files or link in children:
            raise refusal(link, "it is both a link and a file or folder")
        expand(link, link, link, ())
    return found


def link_outside(link: str, target: str) -> InvalidRequest:
    return refusal(link, f"it is a link to {target[:300]!r}, outside the package")


def _resolve(path: str, links: Mapping[str, str]) -> str:
    done: list[str] = []
    waiting, hops, link = path.split("/")[::-1], 0, path
    while waiting:
        if (part := waiting.pop()) == "..":
            if not done:
                raise link_outside(link, links[link])
            done.pop()
        elif part not in ("", ".") and (here := "/".join([*done, part])) in links:
            if (hops := hops + 1) > _MOST_HOPS:
                raise refusal(path, "it is a link that leads in a circle")
            if links[link := here].startswith("/"):
                raise link_outside(link, links[link])
            waiting += links[link].split("/")[::-1]
        elif part not in ("", "."):
            done.append(part)
    return "/".join(done)
