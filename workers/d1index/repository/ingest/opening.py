"""This module tells what kind of source a place is, and lists it."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from fnmatch import translate

from d1index.model.errors import SettingsError
from d1index.repository.ingest import remote
from d1index.repository.ingest.archives import ARCHIVE_SUFFIX, open_archive
from d1index.repository.ingest.folder import FolderSource
from d1index.repository.ingest.held_elsewhere import with_held_files
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import MAX_FILES, check_paths, composed, file_name, too_many_files
from d1index.repository.ingest.source import Source, folders_above
from d1index.repository.settings import WriteSettings

_REMOTE = re.compile(r":?\w[\w. +@-]*[:,]")
_URL = re.compile(r"(https?|ftp)://")
_VIEW_METADATA = re.compile(r"((?:.*/)?\.metadata)/sysmeta/sysmeta-")


def open_source(place: str, options: IngestOptions, settings: WriteSettings) -> Source:
    """List a file, a folder, an archive or an rclone remote, and refuse what is unfit. No store is needed."""
    if os.path.exists(place):
        return vetted(_local(place, options, settings), options)
    if _URL.match(place):
        raise SettingsError("URLs are not fetched. Download the file first, or name it by an rclone remote.")
    if not _REMOTE.match(place) or ":" not in place:
        raise SettingsError(f"There is no file or folder at {place}.")
    if (found := remote.describe(place))["IsDir"]:
        return vetted(remote.RemoteSource(place), options)
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="d1index-"))
        check_paths([name := file_name(found["Name"])])
        remote.rclone("copyto", [], place, path := os.path.join(folder, name))
        source = vetted(_local(path, options, settings), options)
        source.identity = f"{place} {found['Size']} {found['ModTime']}"
        source.push(cleanup.pop_all())
        return source


def vetted(source: Source, options: IngestOptions) -> Source:
    """Drop what is excluded, and check the names that are left. A refused source is closed."""
    with ExitStack() as refused:
        refused.push(source)
        if options.exclude:
            excluded = _matcher(options.exclude)
            source.items = [
                i for i in source.items if not any(map(excluded, (i.path, *folders_above(i.path))))
            ]
        _drop_what_is_not_data(source)
        source = with_held_files(source, options.elsewhere)
        if len(source.items) > MAX_FILES * (2 if any(i.path == "bagit.txt" for i in source.items) else 1):
            raise too_many_files()
        check_paths(item.path for item in source.items)
        refused.pop_all()
    return source


def _drop_what_is_not_data(source: Source) -> None:
    """Leave out the icons of macOS folders, and what a copy of a mounted package brings along."""
    views = {found[1] for item in source.items if (found := _VIEW_METADATA.match(item.path))}
    views &= {item.path.removesuffix("/resource-map.xml") for item in source.items}
    icons = {item.path for item in source.items if file_name(item.path) == "Icon\r" and not item.size}
    if views or icons:
        source.left_out = [
            i for i in source.items if i.path in icons or not views.isdisjoint(folders_above(i.path))
        ]
        left_out = set(source.left_out)
        source.items = [item for item in source.items if item not in left_out]
    source.leave_out(sorted(icons), "it is a folder's icon on macOS")
    source.leave_out(sorted(views), "it describes a copied package (--metadata can name a file in it)")


def _local(path: str, options: IngestOptions, settings: WriteSettings) -> Source:
    if not (options.unpack and os.path.isfile(path) and _is_archive(path)):
        return FolderSource(path, _matcher(options.exclude))
    with ExitStack() as cleanup:
        file = cleanup.enter_context(open(path, "rb"))
        found = os.fstat(file.fileno())
        identity = f"{os.path.realpath(path)} {found.st_size} {found.st_mtime_ns}"
        source = open_archive(file, os.path.basename(path), identity, settings, options.name_encoding)
        source.push(cleanup.pop_all())
        return source


def _is_archive(path: str) -> bool:
    """Go by the name, because a spreadsheet is a zip too. Only a file without an extension is looked into."""
    if "." in os.path.basename(path):
        return bool(ARCHIVE_SUFFIX.search(path))
    with open(path, "rb") as file:
        start = file.read(512)
    return start.startswith(b"PK\3\4") or start[257:262] == b"ustar"


def _matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    if not patterns:
        return lambda _: False
    pattern = re.compile("|".join(translate(composed(each).strip("/")) for each in patterns))
    return lambda path: any(pattern.match(composed(name)) for name in (path, file_name(path)))
