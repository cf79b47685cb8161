"""These calls of the Member Node API read one object."""

from contextlib import suppress
from functools import partial

from lxml import etree
from starlette.responses import Response

from d1index.model.access import Permission
from d1index.model.sysmeta import V1_NAMESPACE, V2_NAMESPACE
from d1index.model.sysmeta_xml import parse_sysmeta, serialize_sysmeta
from d1index.views.files import open_guarded
from d1index.web.context import RequestContext
from d1index.web.downloads import serve_bytes
from d1index.web.errors import HttpError
from d1index.web.member_node.replies import header_text, root, spell, xml_reply
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import STANDARD_NAMES, chunks_of, digest_chunks, normalize_algorithm


def get(call: RequestContext) -> Response:
    """Also `describe`, which is this with HEAD, or for rdataone just this."""
    repository, describing = call.repository, call.request.method == "HEAD"
    meta = repository.system_metadata(call.caller, call.path["id"])
    pid, known_format = str(meta.identifier), repository.formats.get(meta.format_id or "")
    headers = {
        "DataONE-Checksum": header_text(f"{meta.checksum_algorithm},{meta.checksum}"),
        "DataONE-ObjectFormat": header_text(meta.format_id),
        "DataONE-FormatId": header_text(meta.format_id),
        "DataONE-SerialVersion": str(meta.serial_version or 0),
    }
    modified = meta.date_modified or meta.date_uploaded
    if describing and modified:
        headers["Last-Modified"] = spell(modified)
    content = repository.objects.reader.locate(pid)
    if not content and not describing:
        repository.objects.reader.check()
        raise HttpError(404, f"The bytes of {pid} are not in this store.", identifier=pid)
    response = serve_bytes(
        call,
        partial(open_guarded, repository, call.caller, pid),
        content.size if content else meta.size or 0,
        etag=content.cid if content else "absent",
        file_name=meta.file_name or pid,
        media_type=meta.media_type or (known_format.media_type if known_format else None),
        modified=modified,
        headers=headers,
        cid=content.cid if content else None,
    )
    # A download in many ranges is one read.
    is_start = response.status_code == 200 or "bytes 0-" in response.headers.get("content-range", "")
    if response.status_code == 303:
        is_start = call.request.headers.get("range", "bytes=0-").startswith("bytes=0-")
    if is_start and not describing:
        repository.note_read(call.caller, meta)
    return response


def as_version_2(document: bytes) -> bytes:
    """Return stored system metadata as version 2 in well-formed UTF-8: nearly always, as it is."""
    with suppress(etree.XMLSyntaxError, UnicodeError):
        tree = etree.fromstring(document, etree.XMLParser(resolve_entities=False)).getroottree()
        is_plain = (tree.docinfo.encoding or "").upper() == "UTF-8" and "<!DOCTYPE" not in document.decode()
        if is_plain and etree.QName(tree.getroot()).namespace == V2_NAMESPACE:
            return document
    return serialize_sysmeta(parse_sysmeta(document))


def get_system_metadata(call: RequestContext) -> Response:
    document = call.repository.system_metadata_xml(call.caller, call.path["id"])
    return Response(as_version_2(document), media_type="text/xml")


def get_checksum(call: RequestContext) -> Response:
    try:
        algorithm = normalize_algorithm(call.query.get("checksumAlgorithm") or "MD5")
    except UnsupportedAlgorithm as error:
        raise HttpError(400, str(error)) from None
    with call.repository.open_object(call.caller, call.path["id"])[1] as stream:
        digest = digest_chunks(chunks_of(stream), [algorithm])[1][algorithm]
    return xml_reply(root(V1_NAMESPACE, "checksum", digest, algorithm=STANDARD_NAMES[algorithm]))


def is_authorized(call: RequestContext) -> Response:
    if (action := call.query.get("action")) not in list(Permission):
        raise HttpError(400, f"The parameter action must be one of {', '.join(Permission)}.")
    call.repository.system_metadata(call.caller, call.path["id"], Permission(str(action)))
    return Response()
