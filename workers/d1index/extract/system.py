"""This module gives the fields that every object gets from its system metadata."""

from d1index.extract.extractor import Extractor
from d1index.model.access import PUBLIC, Permission
from d1index.model.fields import Extraction, Fields, cut_term, excerpt, solr_date
from d1index.model.identifiers import resolve_url
from d1index.model.sysmeta import SystemMetadata

PERMISSION_FIELDS = {
    Permission.READ: "readPermission",
    Permission.WRITE: "writePermission",
    Permission.CHANGE_PERMISSION: "changePermission",
}
ACCESS_FIELDS = ("rightsHolder", "isPublic", *PERMISSION_FIELDS.values())


def access_fields(meta: SystemMetadata) -> Fields:
    """Return the fields that Metacat's access filter reads. Subjects and permissions are literal."""
    granted: dict[str, dict[str, None]] = {}
    for rule in meta.rules:
        for permission in rule.permissions:
            granted.setdefault(PERMISSION_FIELDS[permission], {}).update(dict.fromkeys(rule.subjects))
    fields: Fields = {name: list(subjects) for name, subjects in granted.items() if subjects}
    if meta.rights_holder:
        fields["rightsHolder"] = meta.rights_holder
    if meta.rights_holder == PUBLIC or any(PUBLIC in subjects for subjects in granted.values()):
        fields["isPublic"] = True
    return fields


def _candidates(pid: str, meta: SystemMetadata, extractor: Extractor) -> Fields:
    known = extractor.formats.get(meta.format_id or "")
    policy = meta.replication_policy
    return {
        "id": pid,
        "seriesId": meta.series_id,
        "fileName": meta.file_name,
        "formatId": meta.format_id,
        "formatType": known and known.type,
        "size": meta.size,
        "checksum": meta.checksum,
        "checksumAlgorithm": meta.checksum_algorithm,
        "mediaType": meta.media_type,
        "mediaTypeProperty": [
            joined for pair in meta.media_type_properties if (joined := " ".join(pair).strip(" "))
        ],
        "submitter": meta.submitter,
        "obsoletes": meta.obsoletes,
        "obsoletedBy": meta.obsoleted_by,
        "archived": meta.archived,
        "dateUploaded": meta.date_uploaded and solr_date(meta.date_uploaded),
        "dateModified": meta.date_modified and solr_date(meta.date_modified),
        "datasource": meta.origin_node,
        "authoritativeMN": meta.authoritative_node,
        "replicationAllowed": policy and policy.allowed,
        "numberReplicas": policy and policy.number,
        "preferredReplicationMN": policy and list(policy.preferred),
        "blockedReplicationMN": policy and list(policy.blocked),
        "replicaMN": [replica.node for replica in meta.replicas if replica.node],
        "replicationStatus": [replica.status for replica in meta.replicas if replica.status],
        "replicaVerifiedDate": [solr_date(replica.verified) for replica in meta.replicas if replica.verified],
        "dataUrl": resolve_url(pid, extractor.settings.resolve_host, as_java=True),
    }


def system_field_names(extractor: Extractor) -> set[str]:
    """Return every field that `system_fields` may give."""
    return {*_candidates("", SystemMetadata(), extractor), *ACCESS_FIELDS}


def system_fields(pid: str, meta: SystemMetadata, extractor: Extractor) -> Extraction:
    """Return the fields of the object that the store keeps under `pid`."""
    fields = {k: v for k, v in _candidates(pid, meta, extractor).items() if v is not None and v != []}
    found = Extraction(fields | access_fields(meta), list(meta.problems))
    if meta.identifier not in (pid, None):
        found.problems.append(
            f"id: system metadata names another identifier, {excerpt(meta.identifier or '')}"
        )
    if meta.oversized:
        _fit_terms(found)
    return found


def _fit_terms(found: Extraction) -> None:
    """Cut the values that are too long for Solr. A subject is left out instead: a cut one is someone else."""
    for name, value in list(found.fields.items()):
        values = value if isinstance(value, list) else [value]
        if all(not isinstance(item, str) or cut_term(item) == item for item in values):
            continue
        if name in ACCESS_FIELDS:
            found.problems.append(f"{name}: a subject is too long for Solr, and was left out")
            kept = [item for item in values if cut_term(item) == item]
        else:
            found.problems.append(
                f"{name}: {excerpt(max(values, key=len))} is too long for Solr, and was cut"
            )
            kept = [cut_term(item) for item in values]
        if kept:
            found.fields[name] = kept if isinstance(value, list) else kept[0]
        else:
            del found.fields[name]
