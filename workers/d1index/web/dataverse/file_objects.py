"""This module reads what a client says of each file that it registers."""

import hashlib
import re
from dataclasses import dataclass
from typing import Any

import orjson

from d1index.repository import InvalidRequest
from d1index.repository.ingest.paths import check_paths, relative_path
from d1index.web.context import MAX_JSON_BYTES, RequestContext, parse_parameters
from d1index.web.downloads import OCTET_STREAM
from d1index.web.errors import HttpError
from d1index.web.forms import is_multipart, read_parts
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import STANDARD_NAMES, normalize_algorithm

_MEDIA_TYPE = re.compile(r"[\w!#$&^.+-]{1,127}/[\w!#$&^.+-]{1,127}", re.ASCII)


@dataclass(frozen=True, slots=True)
class FileObject:
    """A client's description of one uploaded file, checked."""

    storage_identifier: str
    path: str
    # By hashlib's name, and in lower-case hex.
    algorithm: str
    checksum: str
    size: int | None
    media_type: str | None
    restricted: bool
    replaces: int | None


def json_data(call: RequestContext) -> Any:
    """Return the value in the request's `jsonData` field."""
    content = None
    if is_multipart(call):
        for part in read_parts(call):
            if part.name == "file":
                raise HttpError(400, "This server takes files only by direct upload, to a store on S3.")
            if part.name == "jsonData":
                content = part.read(MAX_JSON_BYTES)
    elif "form-urlencoded" in call.request.headers.get("content-type", ""):
        content = dict(parse_parameters(call.read_body(MAX_JSON_BYTES))).get("jsonData", "").encode()
    if not content:
        raise HttpError(400, "The body must be multipart/form-data, with a part named jsonData.")
    try:
        return orjson.loads(content.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise HttpError(400, f"jsonData is not JSON in UTF-8: {error}.") from None


def read_file_object(given: object, *, replacing: bool) -> FileObject:
    """Return the description, or raise `InvalidRequest` with what is wrong in it."""
    if not isinstance(given, dict):
        raise InvalidRequest("A file must be described by a JSON object.")
    name, folder = _text(given, "fileName", needed=True), _text(given, "directoryLabel")
    if "/" in name:
        raise InvalidRequest(f"The fileName {name[:300]!r} holds a slash. Give folders as directoryLabel.")
    folder = relative_path(folder.strip().lstrip("/\\"))
    check_paths([path := f"{folder}/{name}" if folder else name])
    media_type = _text(given, "mimeType").partition(";")[0].strip().lower()
    if replacing and _number(given, "fileToReplaceId") is None:
        raise InvalidRequest("fileToReplaceId is missing.")
    return FileObject(
        _text(given, "storageIdentifier", needed=True),
        path,
        *_checksum(given),
        _number(given, "fileSize"),
        media_type if _MEDIA_TYPE.fullmatch(media_type) and media_type != OCTET_STREAM else None,
        _flag(given, "restrict"),
        _number(given, "fileToReplaceId") if replacing else None,
    )


def read_checksum(algorithm: str, value: str) -> tuple[str, str]:
    try:
        name = normalize_algorithm(algorithm.strip()[:50])
    except UnsupportedAlgorithm as error:
        raise InvalidRequest(f"The checksum cannot be verified. {error}") from None
    digits = hashlib.new(name, usedforsecurity=False).digest_size * 2
    if not re.fullmatch(f"[0-9a-f]{{{digits}}}", value := value.strip().lower()):
        raise InvalidRequest(
            f"The {STANDARD_NAMES[name]} checksum must be {digits} hex digits: {value[:200]!r}."
        )
    return name, value


def _checksum(given: dict[str, Any]) -> tuple[str, str]:
    if isinstance(checksum := given.get("checksum"), dict):
        algorithm = _text(checksum, "@type") or _text(checksum, "type")
        if algorithm and (value := _text(checksum, "@value") or _text(checksum, "value")):
            return read_checksum(algorithm, value)
    if md5 := _text(given, "md5Hash"):
        return read_checksum("md5", md5)
    raise InvalidRequest("The checksum is missing. Give checksum with @type and @value, or md5Hash.")


def _text(given: dict[str, Any], name: str, *, needed: bool = False) -> str:
    if not isinstance(value := given.get(name), str | None):
        raise InvalidRequest(f"{name} must be text.")
    if needed and not value:
        raise InvalidRequest(f"{name} is missing.")
    return value or ""


def _number(given: dict[str, Any], name: str) -> int | None:
    if (value := given.get(name)) is None:
        return None
    if not re.fullmatch(r"[0-9]{1,19}", str(value).strip()):
        raise InvalidRequest(f"{name} must be a whole number from 0.")
    return int(value)


def _flag(given: dict[str, Any], name: str) -> bool:
    if (text := str(given.get(name)).strip().lower()) not in ("true", "false", "none", ""):
        raise InvalidRequest(f"{name} must be true or false.")
    return text == "true"
