"""This module makes and drops cores on a Solr that runs on this machine."""

import json
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import urllib3

from d1index.model.errors import Unavailable

CONFIGSET = Path(__file__).parents[1] / "solr" / "configset"


def admin_request(
    url: str,
    fields: dict[str, str],
    *,
    body: bytes | None = None,
    basic_auth: tuple[str, str] | None = None,
    ca_file: Path | None = None,
) -> Any:
    """Call one of Solr's administration handlers and return its answer, or raise `Unavailable`."""
    headers = {"Content-Type": "application/octet-stream"} if body else {}
    if basic_auth:
        headers |= urllib3.make_headers(basic_auth=":".join(basic_auth), basic_auth_encoding="utf-8")
    try:
        with urllib3.PoolManager(ca_certs=ca_file and str(ca_file), retries=False, timeout=180) as pool:
            method = "POST" if body else "GET"
            response = pool.request(method, f"{url}?{urlencode(fields)}", body=body, headers=headers)
    except urllib3.exceptions.HTTPError as error:
        raise Unavailable(f"Solr at {url} does not answer: {error}") from None
    if response.status != 200:
        said = response.data[:2000].decode(errors="replace")
        raise Unavailable(f"Solr at {url} answered {response.status}: {said}")
    return json.loads(response.data)


def _as_metacat_bundles_it(config: str) -> str:
    config = re.sub(r"(solr\.autoSoftCommit\.maxTime):\d+", r"\1:-1", config)
    config = re.sub(r"(solr\.autoCommit\.maxTime):\d+", r"\1:15000", config)
    config = re.sub(r'<str name="syncLevel">.*</str>', "", config)
    return re.sub(r'(?s)<requestHandler name="/select-unfiltered".*?</requestHandler>', "", config)


class Cores:
    """The cores of the Solr at `url`, which ends in /solr. We must be able to write in its home folder."""

    url: str
    basic_auth: tuple[str, str] | None = None
    ca_file: Path | None = None

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")

    def create_core(
        self, name: str, soft_commits: bool = True, edit_schema: Callable[[str], str] | None = None
    ) -> str:
        """Make an empty core from our configset, and return its URL.

        Without `soft_commits` it behaves like the one that Metacat bundles: a write is not searchable
        until a client commits, the update log is not synced, and there is no /select-unfiltered.
        `edit_schema` maps the text of schema.xml to the text to use.
        """
        home = Path(self._admin("info/system")["solr_home"])
        conf = shutil.copytree(CONFIGSET, home / name / "conf", copy_function=shutil.copyfile)
        config, schema = conf / "solrconfig.xml", conf / "schema.xml"
        if not soft_commits:
            config.write_text(_as_metacat_bundles_it(config.read_text("utf-8")), "utf-8")
        if edit_schema:
            schema.write_text(edit_schema(schema.read_text("utf-8")), "utf-8")
        self._admin("cores", action="CREATE", name=name)
        return f"{self.url}/{name}"

    def drop_core(self, name: str) -> None:
        self._admin("cores", action="UNLOAD", core=name, deleteInstanceDir="true")

    def _admin(self, handler: str, **fields: str) -> Any:
        url = f"{self.url}/admin/{handler}"
        return admin_request(url, fields, basic_auth=self.basic_auth, ca_file=self.ca_file)
