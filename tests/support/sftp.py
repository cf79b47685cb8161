"""A real `d1index sftp` process on loopback, and OpenSSH's options for it."""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.services import wait_until
from tests.support.workers import COMMAND


@dataclass
class SftpServer:
    folder: Path
    port: int

    @property
    def keys_file(self):
        return self.folder / "ssh-keys.txt"

    def ssh_options(self, key=None):
        """Return options under which ssh uses this key or none, and nothing of the machine's own."""
        options = {
            "Port": self.port,
            "UserKnownHostsFile": self.folder / "known-hosts",
            "StrictHostKeyChecking": "accept-new",
            "IdentitiesOnly": "yes",
            "IdentityAgent": "none",
            "IdentityFile": key or "none",
            "NumberOfPasswordPrompts": 1,
        }
        return ["-F", os.devnull, *(f"-o{name}={value}" for name, value in options.items())]

    def new_key(self, name, subject=None):
        """Return the file of a new private key, which is tied to the subject if one is given."""
        key = self.folder / name
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "a@b", "-f", key], check=True)
        if subject:
            with self.keys_file.open("a") as keys:
                keys.write(f"{subject} {key.with_suffix('.pub').read_text()}")
        return key


@contextmanager
def sftp_server(folder, env):
    folder.mkdir(parents=True, exist_ok=True)
    server, log_file = SftpServer(folder, 0), folder / "sftp.log"
    server.keys_file.touch()
    flags = ["--port", "0", "--host-key", folder / "host-key", "--ssh-keys", server.keys_file]
    with log_file.open("wb") as log:
        process = subprocess.Popen([*COMMAND, "sftp", *flags], env={**os.environ, **env}, stderr=log)

    def listening():
        assert process.poll() is None, log_file.read_text()
        return [line for line in log_file.read_text().split("\n")[:-1] if "sftp_listening" in line]

    try:
        server.port = json.loads(wait_until(listening, what="the SFTP server")[0])["port"]
        yield server
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
