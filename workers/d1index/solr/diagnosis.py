"""This module finds what `d1index doctor` should tell an operator about how Solr is set up."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from d1index.model.errors import D1IndexError
from d1index.model.xml import UnreadableXml, parse_xml
from d1index.solr.client import Solr
from d1index.solr.schema import lacking_fields

CASE_INSENSITIVE_FIELDS = ("id_lc", "seriesId_lc")
REPLAY_ADVICE = (
    "Turn on Solr's metrics and let our user reach /admin/metrics (metrics-read), "
    "or run `d1index audit --repair` after Solr has crashed."
)

_PROPERTY = re.compile(r"\$\{([^:}]+):?([^}]*)\}")


class Diagnosis(NamedTuple):
    """One finding. None of them stops a worker, so a warning leaves `doctor`'s exit status 0."""

    check: str
    is_warning: bool
    message: str


def diagnose(solr: Solr) -> Iterator[Diagnosis]:
    """Yield findings about the update log, the replicas and the newer fields. Nothing is changed.

    Raises:
        Unavailable: Solr does not answer.
    """
    yield _update_log(solr)
    if solr.is_replaying_log() is None:
        cause = (
            "Workers cannot see when Solr replays its update log, and may then miss a delete or revocation."
        )
        yield Diagnosis("solr-replay", True, f"{cause} {REPLAY_ADVICE}")
    if replicas := _replicas(solr):
        yield replicas
    yield _newer_fields(solr)


def sync_level(solr: Solr) -> str | None:
    """Return the update log's syncLevel, such as FLUSH, or None if we may not read the configuration."""
    try:
        config = parse_xml(solr.config_file("solrconfig.xml"))
    except (D1IndexError, UnreadableXml):
        return None
    written = config.findtext("updateHandler/updateLog/str[@name='syncLevel']") or "FLUSH"
    if not _PROPERTY.search(written):
        return written.strip().upper()
    # Only the Config API knows what the property is set to.
    try:
        sections = solr.config()
    except D1IndexError:
        return None
    handler = sections.get("updateHandler", {})
    update_log = handler.get("updateLog") or sections.get("updateHandlerupdateLog") or {}
    return str(update_log["syncLevel"]).strip().upper() if "syncLevel" in update_log else None


def _update_log(solr: Solr) -> Diagnosis:
    level = sync_level(solr)
    if level == "FSYNC":
        return Diagnosis("solr-log", False, "Solr syncs its update log, so a write outlives a loss of power.")
    found = (
        f"Solr's update log has syncLevel {level}, so"
        if level
        else "We cannot tell whether Solr syncs its update log, as we may not read its configuration. If not,"
    )
    return Diagnosis(
        "solr-log",
        True,
        f"{found} a loss of power on its host can undo the last acknowledged writes, revocations too. "
        "Set syncLevel to FSYNC in solrconfig.xml, or run `d1index audit --repair` after such a crash.",
    )


def _replicas(solr: Solr) -> Diagnosis | None:
    """Describe a SolrCloud collection's replicas. A single Solr, or one that will not say, gives None."""
    try:
        shards = solr.shards()
    except D1IndexError:
        return None
    types = Counter(replica["type"] for shard in shards.values() for replica in shard["replicas"].values())
    counted = ", ".join(f"{count} {name}" for name, count in sorted(types.items()))
    message = f"The collection has {len(shards)} shards, with these replicas: {counted}."
    if types.keys() - {"NRT"}:
        message += (
            " Workers search the leaders, so the index is right. Users who search a TLOG or PULL follower "
            "see a change, a revocation too, only after the leader's next hard commit."
        )
    return Diagnosis("replicas", bool(types.keys() - {"NRT"}), message)


def _newer_fields(solr: Solr) -> Diagnosis:
    if lacking := lacking_fields(solr, CASE_INSENSITIVE_FIELDS):
        return Diagnosis(
            "schema",
            True,
            f"The schema lacks {' and '.join(lacking)}, which newer schemas have for searches that ignore "
            "case. Workers do not need them.",
        )
    return Diagnosis("schema", False, "The schema has the fields for searches that ignore case.")
