"""This module runs a Solr of our own, as a process or in a container."""

import hashlib
import json
import secrets
from base64 import b64encode
from pathlib import Path

from d1index.local.certificates import KEYSTORE_PASSWORD, issue_certificates
from d1index.local.container import Container, containers_usable
from d1index.local.cores import Cores
from d1index.local.java import SOLR_VERSION, java_command
from d1index.local.process import Process
from d1index.local.service import Service
from d1index.model.errors import Unavailable


def _security(user: str, password: str) -> str:
    salt = secrets.token_bytes(32)
    digest = hashlib.sha256(hashlib.sha256(salt + password.encode()).digest()).digest()
    credentials = {user: f"{b64encode(digest).decode()} {b64encode(salt).decode()}"}
    plugin = {"class": "solr.BasicAuthPlugin", "blockUnknown": True, "credentials": credentials}
    return json.dumps({"authentication": plugin})


class LocalSolr(Service, Cores):
    """Solr at `url`, which ends in /solr, with no core yet.

    With `tls` clients must trust `ca_file`. `basic_auth` is the user and password that every request
    must carry. `full_jit` makes Java start slowly and run fast, as a benchmark needs.
    """

    name = "Solr"

    def __init__(
        self,
        *,
        heap: str = "1g",
        tls: bool = False,
        basic_auth: tuple[str, str] | None = None,
        full_jit: bool = False,
    ) -> None:
        Service.__init__(self)
        Cores.__init__(self, f"{'https' if tls else 'http'}://127.0.0.1:{self.port}/solr")
        self.basic_auth = basic_auth
        self._heap = heap
        self._tls = tls
        self._full_jit = full_jit

    def _prepare(self) -> Process | Container:
        home = self.folder / "home"
        home.mkdir()
        (home / "solr.xml").write_text("<solr/>\n")
        if self.basic_auth:
            (home / "security.json").write_text(_security(*self.basic_auth))
        keystore = None
        if self._tls:
            files = issue_certificates(self.folder)
            self.ca_file, keystore = files.ca_file, files.keystore
        return self._container(home, keystore) if containers_usable() else self._process(home, keystore)

    def _process(self, home: Path, keystore: Path | None) -> Process:
        java = java_command(self.folder, self._heap, full_jit=self._full_jit)
        tls = [str(keystore), KEYSTORE_PASSWORD] if keystore else []
        return Process([*java, "RunSolr", str(home), str(self.port), *tls], self.folder / "solr.log")

    def _container(self, home: Path, keystore: Path | None) -> Container:
        environ = {
            "SOLR_HOME": str(home),
            "SOLR_PORT": str(self.port),
            "SOLR_HEAP": self._heap,
            "SOLR_LOGS_DIR": str(self.folder / "logs"),
            "SOLR_PID_DIR": str(self.folder),
            "LOG4J_PROPS": "/opt/solr/server/resources/log4j2.xml",
        }
        if keystore:
            environ["SOLR_SSL_ENABLED"] = "true"
            for store in ("SOLR_SSL_KEY_STORE", "SOLR_SSL_TRUST_STORE"):
                environ |= {store: str(keystore), f"{store}_PASSWORD": KEYSTORE_PASSWORD}
        # bin/solr itself, since the image's own start-up script writes where only its user may.
        command = ["solr", "start", "-f", "--force"]
        return Container(f"solr:{SOLR_VERSION}", command, self.folder, self.port, environ)

    def _answers(self) -> bool:
        try:
            cores = self._admin("cores", action="STATUS", indexInfo="false")["status"]
        except Unavailable:
            return False
        return not any(core.get("isLoading") for core in cores.values())
