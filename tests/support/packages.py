"""Packages in a store that is written as Metacat writes it, and outside checks of bags and mounts."""

import io
import os
import subprocess
import zipfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from xml.sax.saxutils import escape

import bagit

from d1index.repository import Caller
from d1index.settings.config import Config
from d1index.storage.opening import StoreSettings, open_store
from d1index.views.packages import Packages
from d1index.views.tree import Tree
from tests.support import objects
from tests.support.services import wait_until
from tests.support.workers import COMMAND


@dataclass(frozen=True)
class File(objects.Thing):
    """A member. `at` is its prov:atLocation, and `content=None` leaves only its system metadata here."""

    at: str | None = None
    name: str | None = None
    # What its system metadata should describe, where that is not `content`.
    described: bytes | None = None

    @property
    def sysmeta(self):
        whole = self if self.described is None else replace(self, content=self.described)
        name = f"<fileName>{escape(self.name)}</fileName>" if self.name else ""
        return objects.Thing.sysmeta.fget(whole).replace(b"</d1:", name.encode() + b"</d1:")


def file(pid, at=None, content=None, **properties):
    """A file whose bytes are its pid, unless they are given."""
    return File(pid, content=pid.encode() if content is None else content, at=at, **properties)


def located(pid, place):
    return objects.node(pid, f"<prov:atLocation>{escape(place)}</prov:atLocation>")


class Shelves:
    """A store with no trace of d1index in it. Nothing is synced, so it is quick to fill."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.path = self.folder / "store"
        self.layout = open_store(StoreSettings(str(self.path)), create=True).layout
        self.env = {"D1INDEX_STORE": str(self.path), "D1INDEX_CACHE_DIR": str(self.folder / "cache")}
        self.packages = self.reopened()

    def reopened(self, **flags):
        return Packages.from_config(Config(flags, self.env))

    def tree(self, subject=None, **options):
        return Tree(self.packages, Caller(subject), **options)

    def write(self, key, content):
        path = self.path / key
        path.parent.mkdir(parents=True, exist_ok=True)
        new = path.with_name(path.name + ".new")
        new.write_bytes(content)
        new.replace(path)

    def object_path(self, thing):
        return self.path / self.layout.object(objects.sha256(thing.content).hexdigest())

    def put(self, *things):
        for thing in things:
            if thing.content is not None:
                cid = objects.sha256(thing.content).hexdigest()
                self.write(self.layout.object(cid), thing.content)
                self.write(self.layout.pid_ref(thing.pid), cid.encode())
                self.write(self.layout.cid_ref(cid), f"{thing.pid}\n".encode())
            self.write(self.layout.document(thing.pid), thing.sysmeta)

    def revoke(self, thing):
        self.write(self.layout.document(thing.pid), replace(thing, readers=()).sysmeta)

    def package(self, pid, *members, title="Kelp forest survey", extra="", **properties):
        """Store the members, EML as `PID.eml`, and the map, which is returned. A text is a name alone."""
        things = [member for member in members if not isinstance(member, str)]
        names = [member if isinstance(member, str) else member.pid for member in members]
        places = "".join(located(thing.pid, thing.at) for thing in things if getattr(thing, "at", None))
        eml = objects.dataset(f"{pid}.eml", title)
        pairs = [(eml.pid, name) for name in (eml.pid, *names)]
        made = objects.package(pid, [eml.pid, *names], pairs, extra=places + extra, **properties)
        self.put(*things, eml, made)
        return made


def contents(tree, identifier, path=()):
    """Return the pid of each file outside `.metadata`, by path, having checked that the path leads to it."""
    found = {}
    for node in tree.children(identifier, path)[1]:
        below = (*path, node.name)
        assert tree.find(identifier, below).pid == node.pid
        if not node.is_folder:
            found["/".join(below)] = node.pid
        elif node.name != ".metadata":
            found |= contents(tree, identifier, below)
    return found


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        assert len(set(names)) == len(names)
        return {name: archive.read(name) for name in names}


def payload(content):
    return {path[5:]: held for path, held in unzipped(content).items() if path.startswith("data/")}


def unpack(content, folder):
    """Have Info-ZIP test and unpack the zip, and return the folder."""
    folder.mkdir(parents=True)
    (archive := folder.with_suffix(".zip")).write_bytes(content)
    for arguments in (["-tq", archive], ["-q", archive, "-d", folder]):
        subprocess.run(["unzip", *arguments], check=True, env={**os.environ, "LC_ALL": "C.UTF-8"})
    return folder


def validated(content, folder):
    """Return the bag, once unzip and the Library of Congress's bagit have accepted it."""
    bag = bagit.Bag(str(unpack(content, folder)))
    bag.validate()
    return bag


def is_mounted(folder):
    return f" {folder} " in Path("/proc/self/mounts").read_text()


@contextmanager
def mounted(env, folder, *arguments):
    """Run `d1index mount`, and yield its process. The folder is unmounted whatever happens."""
    command = [*COMMAND, "mount", str(folder), *map(str, arguments)]
    process = subprocess.Popen(command, env={**os.environ, **env}, stdin=subprocess.DEVNULL)
    try:
        wait_until(lambda: is_mounted(folder) or process.poll() is not None, what="the mount")
        assert is_mounted(folder)
        yield process
    finally:
        process.kill()
        process.wait()
        if is_mounted(folder):
            subprocess.run(["fusermount3", "-uz", str(folder)], check=True)
