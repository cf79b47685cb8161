"""This module gives a server its one `Replication`, and describes it in the node's capabilities."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from cryptography import x509
from lxml import etree

from d1index.model.subjects import canonical_subject
from d1index.replication.service import Replication
from d1index.replication.settings import ReplicationSettings
from d1index.web.member_node.replies import child, leaves
from d1index.web.state import AppState

# Every three minutes, as Metacat asks by default.
_HARVEST_SCHEDULE = {
    "sec": "10",
    "min": "0/3",
    "hour": "*",
    "mday": "*",
    "mon": "*",
    "wday": "?",
    "year": "*",
}


def replication_of(site: AppState) -> Replication | None:
    """Return the server's replication, or None if no Coordinating Node is configured."""
    return site.shared(_make)


def replication_jobs(site: AppState) -> AbstractContextManager[object]:
    """Return a context in which accepted work is done. Raises `SettingsError` for wrong settings."""
    return replication_of(site) or nullcontext()


def describe_replication(site: AppState, node: etree._Element) -> None:
    """Add to a capabilities document what the Coordinating Node needs to know, if there is one."""
    replication = replication_of(site)
    services, subject = node.find("services"), node.find("subject")
    if not replication or services is None or subject is None:
        return
    settings = replication.settings
    node.set("synchronize", "true")
    # The schema fixes the order: services, synchronization, nodeReplicationPolicy, subject.
    synchronization = etree.Element("synchronization")
    child(synchronization, "schedule", **_HARVEST_SCHEDULE)
    services.addnext(synchronization)
    if settings.replica_quota:
        node.set("replicate", "true")
        child(services, "service", name="MNReplication", version="v2", available=True)
        policy = etree.Element("nodeReplicationPolicy")
        largest = min(site.repository.settings.max_object_size, settings.replica_quota)
        leaves(policy, maxObjectSize=largest, spaceAllocated=settings.replica_quota)
        for allowed in settings.replica_nodes:
            child(policy, "allowedNode", allowed)
        synchronization.addnext(policy)
    if settings.replication_certificate:
        subject.text = site.shared(_own_subject)


def _make(site: AppState) -> Replication | None:
    settings = site.config.load(ReplicationSettings)
    return Replication(site.repository, settings) if settings.coordinating_node else None


def _own_subject(site: AppState) -> str:
    content = Path(str(site.config.load(ReplicationSettings).replication_certificate)).read_bytes()
    return canonical_subject(x509.load_pem_x509_certificates(content)[0].subject.rfc4514_string())
