"""This module talks to the Coordinating Node, and to the Member Nodes on its list."""

import logging
import threading
import time
from dataclasses import dataclass
from urllib.parse import urlsplit

from lxml import etree

from d1index.logs import log
from d1index.model.access import AUTHENTICATED, PUBLIC
from d1index.model.errors import D1IndexError, Unavailable
from d1index.model.subjects import canonical_subject
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.node.client import NodeClient, segment
from d1index.node.errors import NodeRefusal
from d1index.node.replies import root_of
from d1index.node.transport import Transport
from d1index.replication.settings import ReplicationSettings
from d1index.repository.errors import InvalidRequest, InvalidSystemMetadata, NotFound
from d1index.repository.rules import check_document
from d1index.settings.groups import url_of

_LIST_LIFETIME = 600.0
# A name that is not on the list makes us ask for it again, but no caller may make us do so all the time.
_LIST_PAUSE = 10.0
_CALL_SECONDS = 30.0
_TRANSFER_SECONDS = 300.0
_ANYONE = {"", PUBLIC, AUTHENTICATED, "verifiedUser"}


@dataclass(frozen=True, slots=True)
class ListedNode:
    """One node on the Coordinating Node's list. `subjects` are in canonical form."""

    identifier: str
    is_coordinating: bool
    base_url: str
    subjects: frozenset[str]


class Federation:
    """The other nodes, as the Coordinating Node lists them. Threads may share it.

    Every call is tried once. It raises `Unavailable` in an outage, and `NodeRefusal` for a DataONE error.
    """

    def __init__(self, settings: ReplicationSettings) -> None:
        """Raises `SettingsError` if a certificate or key cannot be used."""
        self._settings = settings
        self._client = self._connect(str(settings.coordinating_node), _CALL_SECONDS)
        self._mutex = threading.Lock()
        self._nodes: dict[str, ListedNode] | None = None
        self._asked_at = float("-inf")
        self._failure = ""

    def is_coordinating_node(self, subject: str) -> bool:
        """Say whether this is the subject of a Coordinating Node on the list."""
        wanted = canonical_subject(subject)
        return any(
            node.is_coordinating and wanted in node.subjects
            for lifetime in (_LIST_LIFETIME, _LIST_PAUSE)
            for node in self._list(lifetime).values()
        )

    def source_url(self, node_id: str) -> str:
        """Return the base URL of a node on the list. Raises `InvalidRequest` if we may not fetch from it."""
        node = self._list(_LIST_LIFETIME).get(node_id) or self._list(_LIST_PAUSE).get(node_id)
        if not node:
            raise InvalidRequest(f"{node_id[:200]!r} is not on the Coordinating Node's list of nodes.")
        # Private data travels in the clear only in a federation that is itself run without TLS.
        schemes = dict.fromkeys(("https", urlsplit(self._client.url).scheme))
        try:
            return url_of(*schemes)(node.base_url)
        except ValueError as error:
            raise InvalidRequest(f"The listed address of {node_id} cannot be used: {error}.") from None

    def connect_to_source(self, node_id: str) -> NodeClient:
        """Return a client for a node on the list. Use it in a `with` block."""
        return self._connect(self.source_url(node_id), _TRANSFER_SECONDS)

    def system_metadata(self, pid: str) -> tuple[SystemMetadata, bytes]:
        """Return the Coordinating Node's copy. Raises `NotFound` or `InvalidSystemMetadata`."""
        document = self._client.system_metadata(pid)
        if document is None:
            raise NotFound(f"The Coordinating Node does not know {pid}.", pid)
        try:
            meta = parse_sysmeta(document)
        except UnreadableSystemMetadata as error:
            raise InvalidSystemMetadata(str(error), pid) from None
        check_document(pid, meta)
        return meta, document

    def may_replicate(self, subject: str, pid: str) -> bool:
        """Ask whether the node with this subject was told to make a replica: isNodeAuthorized."""
        path = f"/replicaAuthorizations/{segment(pid)}"
        try:
            self._client.call("GET", path, query={"targetNodeSubject": subject})
        except NodeRefusal as refusal:
            if refusal.name in ("NotAuthorized", "NotFound"):
                return False
            raise
        return True

    def report(self, pid: str, node_id: str, failure: str | None) -> None:
        """Say that our replica is complete, or why it failed: setReplicationStatus."""
        parts: dict[str, str | bytes] = {"nodeRef": node_id, "status": "failed" if failure else "completed"}
        if failure:
            error = etree.Element("error", name="ServiceFailure", errorCode="500", detailCode="2151")
            error.set("identifier", pid)
            error.set("nodeId", node_id)
            etree.SubElement(error, "description").text = "".join(filter(str.isprintable, failure))
            parts["failure"] = etree.tostring(error, xml_declaration=True, encoding="UTF-8")
        self._client.call("PUT", f"/replicaNotifications/{segment(pid)}", parts=parts)

    def close(self) -> None:
        self._client.close()

    def _connect(self, url: str, timeout: float) -> NodeClient:
        transport = Transport(
            url,
            ca_file=self._settings.replication_ca_file,
            cert_file=self._settings.replication_certificate,
            key_file=self._settings.replication_key,
            timeout=timeout,
        )
        return NodeClient(transport, attempts=1)

    def _list(self, lifetime: float) -> dict[str, ListedNode]:
        """Return the list, asking for it if our last try is older than `lifetime` seconds."""
        with self._mutex:
            if time.monotonic() - self._asked_at > (_LIST_PAUSE if self._failure else lifetime):
                try:
                    self._nodes, self._failure = self._fetch_list(), ""
                except D1IndexError as error:
                    # The last list goes on serving, so that an outage stops no transfer.
                    self._failure = str(error)
                    log(logging.WARNING, "node_list_unavailable", cause=error)
                self._asked_at = time.monotonic()
            if self._nodes is None:
                raise Unavailable(f"The Coordinating Node's list of nodes cannot be read. {self._failure}")
            return self._nodes

    def _fetch_list(self) -> dict[str, ListedNode]:
        root = root_of(self._client.call("GET", "/node"), "nodeList", self._client.url)
        nodes = {}
        for element in root.iterfind("node"):
            subjects = {(subject.text or "").strip() for subject in element.iterfind("subject")} - _ANYONE
            node = ListedNode(
                (element.findtext("identifier") or "").strip(),
                element.get("type") == "cn",
                (element.findtext("baseURL") or "").strip(),
                frozenset(map(canonical_subject, subjects)),
            )
            nodes[node.identifier] = node
        return nodes
