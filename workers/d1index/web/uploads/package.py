"""This call makes a whole package of one zip, in one transaction."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from starlette.responses import Response

from d1index.model.access import Permission
from d1index.model.errors import SettingsError
from d1index.repository.ingest import IngestOptions, ingest_archive
from d1index.repository.rules import check_submitter
from d1index.settings.config import boolean
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, json_reply
from d1index.web.forms import is_multipart, read_parts
from d1index.web.openapi import FLAG, TEXT, json_of, list_of, object_of, parameter
from d1index.web.routing import API, Route
from d1index.web.uploads.store import UploadStore

# The options that name a file or a program on this machine are left out on purpose.
_TEXTS = {
    "title": "The title, if the archive has no science metadata",
    "pid": "The package's pid",
    "series_id": "The package's series id",
    "update": "The package of which this is the next version",
    "rights_holder": "The rights holder; else the caller",
    "name_encoding": "The encoding of names in an old zip, such as cp850",
}
_FLAGS = {
    "public": "Whether anyone may read it; else no, or in an update as before",
    "dry_run": "Report what would be made, and make nothing",
}
_LISTS = {
    "creator": "A creator, if the archive has no science metadata",
    **{permission.value: f"A subject that gets {permission}" for permission in Permission},
}
_OWN = {"name": "The archive's file name", "upload": "A finished resumable upload, in place of a body"}


def create_package(call: RequestContext) -> Response:
    call.repository.check_writable()
    check_submitter(call.repository.settings, call.caller)
    try:
        options = _options(call)
        with _archive(call, keep=options.dry_run) as (archive, name):
            name = call.query.get("name") or name or "package.zip"
            report = ingest_archive(call.repository, call.caller, archive, name, options)
    except SettingsError as error:
        raise HttpError(400, str(error)) from None
    return json_reply(report.as_json())


def _options(call: RequestContext) -> IngestOptions:
    given, known = call.query, [*_TEXTS, *_FLAGS, *_LISTS, *_OWN]
    if unknown := set(given).difference(known):
        raise HttpError(400, f"The parameter {min(unknown)[:50]!r} is not one of {', '.join(known)}.")
    if repeated := [name for name in (*_TEXTS, *_FLAGS, *_OWN) if len(set(given.getlist(name))) > 1]:
        raise HttpError(400, f"The parameter {repeated[0]} is given twice, with different values.")
    values: dict[str, Any] = {name: given[name] for name in _TEXTS if given.get(name)}
    for name in _FLAGS.keys() & given.keys():
        try:
            values[name] = boolean(given[name])
        except ValueError:
            raise HttpError(400, f"The parameter {name} must be true or false.") from None
    grant = {subject: permission for permission in Permission for subject in given.getlist(permission)}
    return IngestOptions(**values, creator=given.getlist("creator"), grant=grant)


@contextmanager
def _archive(call: RequestContext, *, keep: bool) -> Iterator[tuple[IO[bytes], str | None]]:
    """Yield the archive as a file, since a zip is read from its end; and its name, if it came with one."""
    uploads = call.site.shared(UploadStore)
    if "upload" in call.query:
        with uploads.claim(call.caller, call.query["upload"], keep=keep) as claimed:
            yield claimed, None
        return
    limit, name = call.repository.settings.max_object_size, None
    with tempfile.TemporaryFile(dir=uploads.folder if uploads.has_folder else None) as file:
        if (call.declared_length or 0) > limit:
            raise _too_large(limit)
        if is_multipart(call):
            for count, part in enumerate(read_parts(call)):
                if count or part.file_name is None:
                    raise HttpError(
                        400, "Send the archive as the only part, and options in the query string."
                    )
                name = part.file_name
                _copy(part.chunks, file, limit)
        else:
            _copy(call.chunks(), file, limit)
        file.seek(0)
        yield file, name


def _copy(chunks: Iterable[bytes], file: IO[bytes], limit: int) -> None:
    for chunk in chunks:
        if file.tell() + len(chunk) > limit:
            raise _too_large(limit)
        file.write(chunk)


def _too_large(limit: int) -> HttpError:
    return HttpError(413, f"The archive is larger than this node's limit of {limit:,} bytes.")


_MEMBER = object_of("pid", "status", pid=TEXT, status=TEXT, path={"type": ["string", "null"]})
ROUTES = [
    Route(
        "POST",
        f"{API}/packages",
        create_package,
        openapi={
            "tags": ["Packages"],
            "summary": "Make a package of one zip or tar, all or nothing",
            "parameters": [
                *(parameter(name, about) for name, about in (_TEXTS | _OWN).items()),
                *(parameter(name, about, FLAG) for name, about in _FLAGS.items()),
                *(parameter(name, about, list_of(TEXT)) for name, about in _LISTS.items()),
            ],
            "requestBody": {"content": {"application/zip": {}, "multipart/form-data": {}}},
            "responses": {
                "200": json_of(
                    "What `d1index ingest --json` gives",
                    object_of("package", "members", package=TEXT, members=list_of(_MEMBER)),
                )
            },
        },
    )
]
