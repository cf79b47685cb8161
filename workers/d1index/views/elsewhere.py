"""This module reads the records of files that are held elsewhere, for the tree."""

from d1index.model.elsewhere import MAX_RECORD_BYTES, Elsewhere, read_record
from d1index.repository import Repository
from d1index.views.members import Member
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing


def held_elsewhere(repository: Repository, member: Member | None) -> Elsewhere | None:
    """Return what the member says if it is such a record. The caller must be one who may read it."""
    content = member.content if member and not member.damaged else None
    if content is None or content.size > MAX_RECORD_BYTES:
        return None
    try:
        with repository.stores.open_object(content.cid) as stream:
            return read_record(stream.read(MAX_RECORD_BYTES + 1))
    except RefsFileExistsButCidObjMissing:
        return None
