"""Places to keep a store in tests, and ways to look into one and to damage it on any back end."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path

from d1index.maintenance.check import Check
from d1index.maintenance.walk import StoreWalk
from hashstore.filehashstore import FileHashStore
from hashstore.layout import OWN, OWN_TMP
from hashstore.references import put

NAMESPACE = "https://ns.dataone.org/service/types/v2.0#SystemMetadata"


def properties(path, **changes):
    return {
        "store_path": path,
        "store_depth": 3,
        "store_width": 2,
        "store_algorithm": "SHA-256",
        "store_metadata_namespace": NAMESPACE,
        **changes,
    }


@dataclass
class FolderSite:
    """One store's place, as each host sees it. A site on another back end has the same three methods."""

    roots: list[Path]

    def create(self, **changes):
        return FileHashStore(properties(self.roots[0], **changes))

    def open(self, host=0, read_only=False):
        return FileHashStore.open(self.roots[host % len(self.roots)], read_only=read_only)

    def another(self, name):
        """Return a second, empty place beside this one."""
        return FolderSite([root.with_name(f"{root.name}-{name}") for root in self.roots])


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def system_metadata(pid, content, algorithm="MD5", checksum=None, size=None):
    checksum = checksum or hashlib.new(algorithm.replace("-", ""), content).hexdigest()
    return (
        '<d1:systemMetadata xmlns:d1="http://ns.dataone.org/service/types/v2.0">'
        f"<identifier>{pid}</identifier><formatId>text/plain</formatId>"
        f"<size>{len(content) if size is None else size}</size>"
        f'<checksum algorithm="{algorithm}">{checksum}</checksum>'
        "<rightsHolder>CN=owner,DC=example,DC=org</rightsHolder></d1:systemMetadata>"
    ).encode()


def add(store, pid, content, described=False):
    """Store bytes, and if `described` their system metadata too. Return the cid."""
    cid = store.store_object(pid, io.BytesIO(content)).cid
    if described:
        store.store_metadata(pid, io.BytesIO(system_metadata(pid, content)))
    return cid


def read(store, pid):
    with store.retrieve_object(pid) as stream:
        return stream.read()


def read_metadata(store, pid, format_id=None):
    with store.retrieve_metadata(pid, format_id) as stream:
        return stream.read()


def plant(store, key, content):
    """Write a file behind the store's back."""
    put(store.backend, key, content)


def contents(store):
    """Return every file's bytes by key, temporary files included, but not settings, locks or records."""
    keys = [key for key in store.backend.walk("") if "/" in key]
    return {
        key: store.backend.read(key) for key in keys if key.startswith(OWN_TMP) or not key.startswith(OWN)
    }


def problems(store, fixity=True):
    """Return what a check finds. On a store that is open for writing, it also repairs."""
    return list(Check(StoreWalk(store, jobs=2), fixity=fixity))
