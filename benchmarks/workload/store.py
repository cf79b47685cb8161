"""Writing the HashStore layout directly, with no locks and no syncs."""

import os

from benchmarks.workload.documents import sha256

SYSMETA = "https://ns.dataone.org/service/types/v2.0#SystemMetadata"


class StoreWriter:
    """A new store of width 2 and SHA-256, with Java's line endings. No two pids may share their bytes."""

    def __init__(self, root, depth):
        self._root, self._depth = root, depth
        for folder in ("objects/tmp", "metadata/tmp", "refs/tmp", "refs/pids", "refs/cids"):
            (root / folder).mkdir(parents=True)
        (root / "hashstore.yaml").write_text(
            f'store_depth: {depth}\nstore_width: 2\nstore_metadata_namespace: "{SYSMETA}"\n'
            'store_algorithm: "SHA-256"\n'
            "store_default_algo_list: [MD5, SHA-1, SHA-256, SHA-384, SHA-512]\n"
        )

    def put(self, pid, content, system_metadata):
        cid, digest = sha256(content), sha256(pid)
        _write(self._path("objects", cid), content)
        _write(self._path("refs/cids", cid), pid.encode())
        _write(self._path("refs/pids", digest), cid.encode())
        folder = self._path("metadata", digest)
        _make_folder(folder)
        _write(f"{folder}/{sha256(pid + SYSMETA)}", system_metadata)

    def _path(self, area, digest):
        folders = "/".join(digest[2 * level : 2 * level + 2] for level in range(self._depth))
        return f"{self._root}/{area}/{folders}/{digest[2 * self._depth :]}"


def _make_folder(path):
    try:
        os.mkdir(path)
    except FileNotFoundError:
        os.makedirs(path)


def _write(path, data):
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(path, flags, 0o644)
    except FileNotFoundError:
        _make_folder(os.path.dirname(path))
        descriptor = os.open(path, flags, 0o644)
    with open(descriptor, "wb", buffering=0) as file:
        file.write(data)
