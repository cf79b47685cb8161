"""A small stand-in for Metacat 3.3.0, which repeats what the real one was seen to do.

Like Metacat it keeps system metadata in a database of its own (here a dictionary) and in a HashStore,
lists private objects to anyone, takes a bad token for the public, and verifies nothing of bytes that
are registered in place. `test_metacat_facts.py` holds it and the real one to the same table.
"""

import hashlib
import io
import random
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

import jwt

from d1index.model.access import Permission
from d1index.model.sysmeta_xml import parse_sysmeta, serialize_sysmeta
from d1index.storage.opening import StoreSettings, open_store
from hashstore.interface.files import named_by
from tests.support.fault_proxy import AnyMethodServer

ADMIN = "CN=admin,DC=example,DC=org"
_STATUS = {"NotFound": 404, "NotAuthorized": 401, "IdentifierNotUnique": 409, "ServiceFailure": 500}


class Refused(Exception):
    """Its argument is DataONE's name for the error."""


class MetacatDouble(AnyMethodServer):
    def __init__(self, root, key):
        super().__init__()
        self.url = f"{self.origin}/metacat/d1/mn"
        self.store = open_store(StoreSettings(store=str(root)), create=True)
        self.database = {}
        self.largest_page = 7000
        self.accepts_tokens = True
        self._key = key.public_key()
        self._one_at_a_time = threading.Lock()
        self._shuffler = random.Random(1)

    def seed(self, meta, content):
        """Add an object with its dates as they are."""
        self.store.store_object(meta.identifier, io.BytesIO(content))
        self._save(meta)

    def answer(self, request, body):
        address = urlsplit(request.path)
        resource, _, pid = address.path.removeprefix("/metacat/d1/mn/v2/").partition("/")
        call = getattr(self, f"_{request.command.lower()}_{resource}", None)
        if not call:
            return 404, b"<html>Not found</html>"
        given = dict(parse_qsl(address.query)) | _parts(request.headers.get("Content-Type", ""), body)
        try:
            with self._one_at_a_time:
                reply = call(self._subject(request), unquote(pid), given) or b""
        except Refused as error:
            status = _STATUS.get(str(error), 400)
            return status, f'<error name="{error}" errorCode="{status}"><description/></error>'.encode()
        return reply if isinstance(reply, tuple) else (200, reply)

    def _subject(self, request):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        try:
            return jwt.decode(token, self._key, ["RS256"])["sub"] if self.accepts_tokens else None
        except jwt.InvalidTokenError:
            return None

    def _get_node(self, *_):
        return b'<node><identifier>urn:node:DOUBLE</identifier><property key="metacat_version"/></node>'

    def _get_monitor(self, *_):
        return b""

    def _get_whoami(self, subject, *_):
        return b"<subjectInfo/>" if subject else (401, b"No session information found")

    def _get_meta(self, subject, pid, _):
        return serialize_sysmeta(self._allowed(subject, pid, Permission.READ))

    def _get_isAuthorized(self, subject, pid, given):
        self._allowed(subject, pid, Permission(given["action"]))

    def _get_object(self, subject, pid, given):
        if not pid:
            return self._list(given)
        pid = self._allowed(subject, pid, Permission.READ).identifier
        if not named_by(self.store, pid):
            raise Refused("NotFound")
        with self.store.retrieve_object(pid) as stream:
            return stream.read()

    def _post_object(self, subject, _, given):
        self._add(subject, given["pid"].decode(), given, None)

    def _put_object(self, subject, old, given):
        self._add(subject, given["newPid"].decode(), given, old)

    def _put_meta(self, subject, _, given):
        old = self._allowed(subject, given["pid"].decode(), Permission.CHANGE_PERMISSION)
        new = parse_sysmeta(given["sysmeta"])
        if new.date_modified != old.date_modified:
            raise Refused("InvalidRequest")
        self._change(new)

    def _put_archive(self, subject, pid, _):
        self._change(replace(self._allowed(subject, pid, Permission.CHANGE_PERMISSION), archived=True))

    def _delete_object(self, subject, pid, _):
        if subject != ADMIN:
            raise Refused("NotAuthorized")
        del self.database[self._allowed(subject, pid, Permission.READ).identifier]
        self._clear(pid)

    def _add(self, subject, pid, given, old):
        meta = parse_sysmeta(given["sysmeta"])
        if "object" in given:
            algorithm = meta.checksum_algorithm.replace("-", "")
            if not given["object"] or hashlib.new(algorithm, given["object"]).hexdigest() != meta.checksum:
                raise Refused("InvalidSystemMetadata")
            if named_by(self.store, pid):
                raise Refused("ServiceFailure")
            self.store.store_object(pid, io.BytesIO(given["object"]))
        try:
            if not subject:
                raise Refused("NotAuthorized")
            if pid in self.database:
                raise Refused("IdentifierNotUnique")
            if old and self._allowed(subject, old, Permission.WRITE).obsoleted_by:
                raise Refused("InvalidRequest")
        except Refused:
            # This is what destroys a registered object whose create is repeated.
            self._clear(pid)
            raise
        if old:
            self._change(replace(self.database[old], obsoleted_by=pid))
        self._change(replace(meta, submitter=subject, date_uploaded=datetime.now(UTC), date_modified=None))

    def _list(self, given):
        low = datetime.fromisoformat(given.get("fromDate", "0001-01-01T00:00Z"))
        high = datetime.fromisoformat(given.get("toDate", "9999-01-01T00:00Z"))
        found = [meta for meta in self.database.values() if low <= meta.date_modified < high]
        # The query orders by date alone, so PostgreSQL may put equal dates in any order.
        self._shuffler.shuffle(found)
        found.sort(key=lambda meta: meta.date_modified, reverse=True)
        page = found[int(given["start"]) :][: min(int(given["count"]), self.largest_page)]
        infos = "".join(
            f"<objectInfo><identifier>{escape(meta.identifier)}</identifier>"
            f"<formatId>{meta.format_id}</formatId><checksum>{meta.checksum}</checksum>"
            f"<dateSysMetadataModified>{meta.date_modified.isoformat()}</dateSysMetadataModified>"
            f"<size>{meta.size}</size></objectInfo>"
            for meta in page
        )
        return f'<objectList total="{len(found)}">{infos}</objectList>'.encode()

    def _allowed(self, subject, identifier, permission):
        heads = (m for m in self.database.values() if m.series_id == identifier and not m.obsoleted_by)
        meta = self.database.get(identifier) or next(heads, None)
        if not meta:
            raise Refused("NotFound")
        if subject != ADMIN and not meta.allows({"public", subject or "public"}, permission):
            raise Refused("NotAuthorized")
        return meta

    def _change(self, meta):
        now = datetime.now(UTC)
        later = max(now, meta.date_modified + timedelta(milliseconds=1)) if meta.date_modified else now
        self._save(replace(meta, date_modified=later))

    def _save(self, meta):
        document = serialize_sysmeta(meta)
        self.database[meta.identifier] = parse_sysmeta(document)
        self.store.store_metadata(meta.identifier, io.BytesIO(document))

    def _clear(self, pid):
        if named_by(self.store, pid):
            self.store.delete_object(pid)
        self.store.delete_metadata(pid)


def _parts(content_type, body):
    if "boundary=" not in content_type:
        return {}
    pieces = (b"\r\n" + body).split(b"\r\n--" + content_type.partition("boundary=")[2].encode())[1:-1]
    heads_and_values = (piece.split(b"\r\n\r\n", 1) for piece in pieces)
    return {head.split(b'"')[1].decode(): value for head, value in heads_and_values}
