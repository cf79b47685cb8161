"""This module decides which of a user's data files go with which of their metadata records."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from d1index.local.demo.own_files import FolderContents, OwnFile
from d1index.local.demo.site import DemoObject
from d1index.model.formats import ORE_FORMAT_ID
from d1index.model.resource_map_xml import write_resource_map

# Data is copied into a temporary folder, which a folder of real data could fill.
MOST_FILES = 10_000
MOST_BYTES = 2**30
LARGEST_FILE = 2**28


def assign_data(found: FolderContents) -> dict[OwnFile, list[OwnFile]]:
    """Return the data files of each record that has any, and take those out of `found.left_out`.

    A file goes to the record in its own folder, or else in the nearest folder above. Where there are
    several, it goes to those that mention its name or share its stem.
    """
    by_folder: dict[Path, list[OwnFile]] = defaultdict(list)
    for record in found.metadata:
        by_folder[Path(record.name).parent].append(record)
    names_in = cache(_names_in)
    assigned: dict[OwnFile, list[OwnFile]] = defaultdict(list)
    files = total = 0
    for file in found.data:
        near = next(
            (by_folder[each] for each in Path(file.name).parents if each in by_folder), found.metadata
        )
        if len(near) > 1:
            near = [
                each for each in near if each.path.stem == file.path.stem or file.path.name in names_in(each)
            ]
        if not near:
            found.left_out[file.name] += ", and no record names it as its data"
            continue
        size = file.path.stat().st_size
        if size > LARGEST_FILE or total + size > MOST_BYTES or files == MOST_FILES:
            found.left_out[file.name] = "more data than the demo copies"
            continue
        files, total = files + 1, total + size
        del found.left_out[file.name]
        for record in near:
            assigned[record].append(file)
    return dict(assigned)


def _names_in(record: OwnFile) -> set[str]:
    """Return every text that stands alone in an element, in quotes or at the end of a path."""
    text = record.path.read_bytes().decode(errors="replace").replace("\0", "")
    return set(map(str.strip, re.split(r'[<>"/\\]', text)))


def package_objects(assigned: dict[OwnFile, list[OwnFile]]) -> Iterator[DemoObject]:
    """Yield each data file once, and then a resource map for each record. Raises `OSError`."""
    for file in dict.fromkeys(file for files in assigned.values() for file in files):
        yield DemoObject(file.pid, file.format_id, file.path.read_bytes(), file_name=file.path.name)
    for record, files in assigned.items():
        yield _resource_map(record, files)


def _resource_map(record: OwnFile, files: Sequence[OwnFile]) -> DemoObject:
    pid = "package:" + (
        record.pid if len(record.pid) < 700 else hashlib.sha256(record.pid.encode()).hexdigest()
    )
    prefix = record.name[: record.name.rfind("/") + 1]
    # A name that XML cannot hold gets no location, and so shows under its pid.
    locations = {file.pid: file.name.removeprefix(prefix) for file in files if file.name.isprintable()}
    members = [record.pid, *(file.pid for file in files)]
    content = write_resource_map(pid, members, [(record.pid, member) for member in members], locations)
    return DemoObject(pid, ORE_FORMAT_ID, content)
