"""These calls of the Member Node API change something."""

import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from starlette.responses import Response

from d1index.model.access import Permission
from d1index.model.sysmeta_xml import MAX_SYSMETA_BYTES, UnreadableSystemMetadata, parse_sysmeta
from d1index.repository import Upload
from d1index.repository.rules import check_submitter
from d1index.repository.uploads import USUAL_ALGORITHMS
from d1index.web.context import RequestContext, parse_parameters
from d1index.web.errors import HttpError
from d1index.web.forms import is_multipart, read_parts
from d1index.web.member_node.replies import identifier_reply
from d1index.web.uploads.store import UploadStore
from hashstore.interface import chunks_of

_TEXT_PARTS = ("pid", "newPid", "upload", "scheme")


@dataclass
class _Form:
    """These are the parts of one write request: its texts, its document and its uploaded bytes."""

    texts: dict[str, str] = field(default_factory=dict)
    document: bytes | None = None
    upload: Upload | None = None

    def text(self, name: str) -> str:
        if name not in self.texts:
            raise _missing(name)
        return self.texts[name]

    @property
    def sysmeta(self) -> bytes:
        if self.document is None:
            raise _missing("sysmeta")
        return self.document

    @property
    def content(self) -> Upload:
        if self.upload is None:
            raise _missing("object")
        return self.upload

    @property
    def algorithms(self) -> tuple[str, ...]:
        """The digests to take. Until the system metadata has come, any of the usual ones may be wanted."""
        with suppress(UnreadableSystemMetadata):
            if self.document and (named := parse_sysmeta(self.document).checksum_algorithm):
                return (named,)
        return USUAL_ALGORITHMS


def _missing(name: str) -> HttpError:
    return HttpError(400, f"The request has no part named {name}.")


@contextmanager
def _received(call: RequestContext, *, with_object: bool = False) -> Iterator[_Form]:
    """Read the whole body, whatever the order of its parts. What the block does not store is dropped."""
    repository, form, seen = call.repository, _Form(), set()
    with ExitStack() as until_done:
        for part in read_parts(call):
            if part.name in seen:
                raise HttpError(400, f"The request has two parts named {part.name[:50]}.")
            seen.add(part.name)
            if part.name in _TEXT_PARTS:
                form.texts[part.name] = part.text()
            elif part.name == "sysmeta":
                form.document = part.read(MAX_SYSMETA_BYTES)
            elif part.name == "object" and with_object:
                form.upload = until_done.enter_context(repository.stage(call.caller, form.algorithms))
                for chunk in part.chunks:
                    form.upload.write(chunk)
        if with_object and "upload" in form.texts:
            if form.upload:
                raise HttpError(400, "Send the part object or the part upload, not both.")
            stream = until_done.enter_context(
                call.site.shared(UploadStore).claim(call.caller, form.texts["upload"])
            )
            form.upload = until_done.enter_context(repository.stage(call.caller, form.algorithms))
            for chunk in chunks_of(stream):
                form.upload.write(chunk)
        yield form


def _refuse_early(call: RequestContext) -> None:
    """Spare the sender an upload that would be refused anyway."""
    repository = call.repository
    repository.check_writable()
    check_submitter(repository.settings, call.caller)
    repository.adoption.require()
    if (call.declared_length or 0) > (limit := repository.settings.max_object_size) + 2 * MAX_SYSMETA_BYTES:
        raise HttpError(413, f"The object is larger than this node's limit of {limit:,} bytes.")


def create(call: RequestContext) -> Response:
    _refuse_early(call)
    with _received(call, with_object=True) as form:
        meta = call.repository.create(call.caller, form.text("pid"), form.sysmeta, form.content)
    return identifier_reply(meta.identifier)


def update(call: RequestContext) -> Response:
    """The old version is named in the path, or by rdataone in the part `pid`."""
    _refuse_early(call)
    if old := call.path.get("id"):
        call.repository.system_metadata(call.caller, old, Permission.WRITE)
    with _received(call, with_object=True) as form:
        old = old or form.text("pid")
        meta = call.repository.update(call.caller, old, form.text("newPid"), form.sysmeta, form.content)
    return identifier_reply(meta.identifier)


def update_system_metadata(call: RequestContext) -> Response:
    with _received(call) as form:
        pid = call.path.get("id") or form.text("pid")
        if form.texts.get("pid", pid) != pid:
            raise HttpError(400, "The path and the part pid name different objects.")
        call.repository.update_system_metadata(call.caller, pid, form.sysmeta)
    return Response()


def archive(call: RequestContext) -> Response:
    return identifier_reply(call.repository.archive(call.caller, call.path["id"]).identifier)


def delete(call: RequestContext) -> Response:
    return identifier_reply(call.repository.delete(call.caller, call.path["id"]).identifier)


def generate_identifier(call: RequestContext) -> Response:
    if is_multipart(call):
        with _received(call) as form:
            scheme = form.text("scheme")
    else:
        scheme = dict(parse_parameters(call.read_body(2**16))).get("scheme", "")
    if scheme.strip().upper() != "UUID":
        raise HttpError(400, f"This node makes identifiers of the scheme UUID only, not {scheme[:50]!r}.")
    return identifier_reply(uuid.uuid4().urn)
