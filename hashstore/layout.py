"""This module says where things are in a store, and what its references hold.

A key is a path relative to the root, with `/` between its parts. Each is made from digests alone, so
no text of a caller's can reach outside the store.
"""

import hashlib
import re
from collections.abc import Iterable
from operator import itemgetter

from hashstore.config import StoreConfig

OBJECTS = "objects/"
METADATA = "metadata/"
PID_REFS = "refs/pids/"
CID_REFS = "refs/cids/"

OBJECTS_TMP = "objects/tmp/"
METADATA_TMP = "metadata/tmp/"
REFS_TMP = "refs/tmp/"

# Everything that the other libraries do not know of. The number is the version of what is inside.
OWN = "d1index.v1/"
OWN_TMP = OWN + "tmp/"

MARKER = "_delete"

_LINE = re.compile(r"[^\r\n]+")


class Layout:
    """A layout gives the key of each object, reference and document in one store."""

    def __init__(self, config: StoreConfig) -> None:
        self.namespace = config.namespace
        self._hash = getattr(hashlib, config.algorithm)
        self._digest_form = re.compile(f"[0-9a-f]{{{self._hash().digest_size * 2}}}")
        width, end = config.width, config.depth * config.width
        self._parts = [*(slice(i * width, (i + 1) * width) for i in range(config.depth)), slice(end, None)]
        # The empty slice makes the result a tuple even at depth 0.
        self._split = itemgetter(*self._parts, slice(0))

    def digest(self, text: str) -> str:
        digest: str = self._hash(text.encode("utf-8", "surrogatepass"), usedforsecurity=False).hexdigest()
        return digest

    def is_digest(self, text: str) -> bool:
        return self._digest_form.fullmatch(text) is not None

    def key(self, area: str, digest: str) -> str:
        """Return a digest's key. Given the start of a digest, return the start of its key."""
        return area + "/".join(filter(None, self._split(digest)))

    def start(self, area: str, prefix: str) -> str:
        """Like `key` for the start of a digest, with a final slash where that names a whole folder."""
        is_folder = any(where.stop == len(prefix) for where in self._parts[:-1])
        return self.key(area, prefix) + ("/" if is_folder and prefix else "")

    def digest_at(self, area: str, key: str) -> str | None:
        """Return the digest that has this key, or None if the key is no digest's."""
        digest = key[len(area) :].replace("/", "")
        return digest if self.is_digest(digest) and self.key(area, digest) == key else None

    def object(self, cid: str) -> str:
        return self.key(OBJECTS, cid)

    def cid_ref(self, cid: str) -> str:
        return self.key(CID_REFS, cid)

    def pid_ref(self, pid: str) -> str:
        return self.key(PID_REFS, self.digest(pid))

    def documents(self, pid: str) -> str:
        """Return the folder of the pid's metadata documents, ending in `/`."""
        return self.key(METADATA, self.digest(pid)) + "/"

    def document(self, pid: str, format_id: str | None = None) -> str:
        return self.documents(pid) + self.digest(pid + (self.namespace if format_id is None else format_id))

    def parse_pid_ref(self, content: bytes | None) -> str | None:
        """Return the cid in a pid reference, or None if it holds none."""
        cid = (content or b"").strip().decode("latin-1").lower()
        return cid if self.is_digest(cid) else None


def parse_cid_ref(content: bytes | None) -> list[str]:
    """Return the pids in a cid reference, whatever ends its lines. Bytes that are not UTF-8 survive."""
    lines = _LINE.findall((content or b"").decode("utf-8", "surrogateescape"))
    return [pid for line in lines if (pid := line.strip(" \t"))]


def render_cid_ref(pids: Iterable[str]) -> bytes:
    # The last line ends in a newline too, or the Python library would fuse the next pid with it.
    return "".join(f"{pid}\n" for pid in pids).encode("utf-8", "surrogateescape")
