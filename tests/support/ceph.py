"""A Ceph cluster of our own, kept in memory, with CephFS and the S3 gateway."""

import json
import os
import secrets
import shutil
import subprocess
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from d1index.local.process import Process, free_port, scratch_folder
from d1index.local.service import START_SECONDS, port_answers
from d1index.model.errors import SettingsError, Unavailable

PACKAGES = "ceph-mon ceph-osd ceph-mds ceph-fuse radosgw"

_CONFIG = """\
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{port}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
mon allow pool size one = true
mon data avail crit = 0
osd objectstore = memstore
memstore device bytes = {capacity}
osd pool default size = 1
osd pool default pg num = 8
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
# A machine that is busy with tests must not be taken for a dead one.
osd heartbeat grace = 600
mds beacon grace = 600
# A file that one client has written and renamed opens on another only once the metadata server has
# flushed its journal. A busy server does that all the time; an idle one, at each tick of 5 s.
mds tick interval = 0.05
# The gateway makes its pools one by one, and each waits for the monitor's next round.
paxos propose interval = 0.05
run dir = {folder}
crash dir = {folder}
admin socket =
log file =
mon cluster log file =
mon data = {folder}/mon
osd data = {folder}/osd
mds data = {folder}
rgw data = {folder}
"""


@dataclass(frozen=True)
class Gateway:
    """Where the S3 gateway listens, and a user who may make buckets there."""

    url: str
    access_key: str
    secret_key: str = field(repr=False)


def _program(name: str) -> str:
    if found := shutil.which(name):
        return found
    raise SettingsError(f"Ceph is not installed: there is no {name}. Install the packages {PACKAGES}.")


class LocalCeph:
    """One monitor and one OSD, inside a `with` block. `capacity` is in bytes, and is taken from memory."""

    folder: Path

    def __init__(self, capacity: int = 8 << 30) -> None:
        self._capacity = capacity
        self._cleanup = ExitStack()
        self._daemons: dict[str, Process] = {}
        self._gateway: Gateway | None = None

    def __enter__(self) -> Self:
        with ExitStack() as undo:
            undo.push(self._cleanup)
            self.folder = self._cleanup.enter_context(scratch_folder("ceph"))
            # The `ceph` command needs the system's own Python, not that of a virtual environment.
            path = f"/usr/bin:{os.environ.get('PATH', os.defpath)}"
            self._environ = {"PATH": path, "CEPH_CONF": str(self.folder / "ceph.conf")}
            self._start_cluster()
            undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @contextmanager
    def mount(self, *, read_only: bool = False, delay: float = 0) -> Iterator[Path]:
        """Mount CephFS and yield its root. Each mount is a client of its own, as another host would be.

        Each answer from a server reaches it late by `delay` seconds on average: from 0 to twice that.
        """
        if "mds" not in self._daemons:
            self._start_file_system()
        name = f"mount-{secrets.token_hex(4)}"
        point = self.folder / name
        point.mkdir()
        # With auto_unmount, even a client that is killed leaves no mount behind.
        options = "auto_unmount,ro" if read_only else "auto_unmount"
        late = {"type": "mds osd", "probability": 1, "max": 2 * delay} if delay else {}
        flags = [f"--ms_inject_delay_{key}={value}" for key, value in late.items()]
        client = self._start(name, "ceph-fuse", *flags, "-f", "-o", options, str(point))
        try:
            self._wait_until(point.is_mount, "mount CephFS")
            yield point
        finally:
            client.stop()
            del self._daemons[name]

    def gateway(self) -> Gateway:
        """Start the S3 gateway, unless it is running."""
        if not self._gateway:
            port, access_key, secret_key = free_port(), secrets.token_hex(10).upper(), secrets.token_hex(20)
            # Without tcp_nodelay, every small answer waits 40 ms for the client's acknowledgement.
            frontend = f"--rgw-frontends=beast endpoint=127.0.0.1:{port} tcp_nodelay=1"
            self._start("rgw", "radosgw", "-d", "-n", "client.rgw", frontend, "--rgw-thread-pool-size=32")
            self._wait_until(lambda: port_answers(port), "start the S3 gateway")
            user = ["--uid=d1index", "--display-name=d1index", "--max-buckets=0"]
            keys = [f"--access-key={access_key}", f"--secret-key={secret_key}"]
            self.run("radosgw-admin", "user", "create", *user, *keys)
            self._gateway = Gateway(f"http://127.0.0.1:{port}", access_key, secret_key)
        return self._gateway

    def run(self, program: str, *arguments: str) -> str:
        """Run one of Ceph's programs on this cluster, and return its output."""
        done = subprocess.run(
            [_program(program), *arguments],
            env=self._environ,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=START_SECONDS,
        )
        if done.returncode:
            raise Unavailable(f"{program} {' '.join(arguments[:2])} failed: {done.stderr[-3000:]}")
        return done.stdout

    def _start_cluster(self) -> None:
        fsid, port, monmap = str(uuid.uuid4()), free_port(), str(self.folder / "monmap")
        config = _CONFIG.format(fsid=fsid, port=port, folder=self.folder, capacity=self._capacity)
        (self.folder / "ceph.conf").write_text(config)
        (self.folder / "osd").mkdir()
        self.run("monmaptool", "--create", "--addv", "a", f"[v2:127.0.0.1:{port}]", "--fsid", fsid, monmap)
        self.run("ceph-mon", "--mkfs", "-i", "a", "--monmap", monmap)
        self._start("mon", "ceph-mon", "-d", "-i", "a")
        self._wait_until(lambda: port_answers(port), "start its monitor")
        self.run("ceph", "osd", "create")
        self.run("ceph-osd", "--mkfs", "-i", "0")
        self._start("osd", "ceph-osd", "-d", "-i", "0")
        self._wait_until(lambda: '"num_up_osds":1' in self.run("ceph", "osd", "stat", "-f", "json"), "start")

    def _start_file_system(self) -> None:
        for pool in ("metadata", "data"):
            self.run("ceph", "osd", "pool", "create", pool)
        self.run("ceph", "fs", "new", "store", "metadata", "data")
        self._start("mds", "ceph-mds", "-d", "-i", "a")

        def active() -> bool:
            servers = json.loads(self.run("ceph", "fs", "get", "store", "-f", "json"))["mdsmap"]["info"]
            return any(server["state"] == "up:active" for server in servers.values())

        self._wait_until(active, "start its metadata server")

    def _start(self, name: str, program: str, *arguments: str) -> Process:
        daemon = Process([_program(program), *arguments], self.folder / f"{name}.log", self._environ)
        self._cleanup.callback(daemon.close)
        self._daemons[name] = daemon
        daemon.start()
        return daemon

    def _wait_until(self, ready: Callable[[], bool], goal: str) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not ready():
            for name, daemon in self._daemons.items():
                if daemon.pid is None:
                    raise Unavailable(f"Ceph could not {goal}: {name} ended.\n{daemon.output()[-3000:]}")
            if time.monotonic() > deadline:
                raise Unavailable(f"Ceph did not {goal} in {START_SECONDS} s.")
            time.sleep(0.3)
