"""This module describes Dataverse's calls as operations of the OpenAPI document."""

from typing import Any

from d1index.web.openapi import COUNT, FLAG, TEXT, Schema, json_of, list_of, map_of, object_of, parameter

_KEY = parameter("X-Dataverse-key", "A token. It may also go in key=, or as a bearer token", place="header")
_DATASET = {**parameter("persistentId", "The package's series id"), "required": True}
_UPLOAD = [
    {**parameter("globalid", "The package's series id"), "required": True},
    {**parameter("storageidentifier", "As the ticket gives it"), "required": True},
]
_REFUSAL = json_of("Why not", object_of("status", "message", status={"const": "ERROR"}, message=TEXT))
_MESSAGE = object_of("message", message=TEXT)

_FILE = object_of(
    "label",
    "restricted",
    "dataFile",
    label=TEXT,
    directoryLabel=TEXT,
    restricted=FLAG,
    dataFile=object_of(
        id=COUNT,
        persistentId=TEXT,
        filename=TEXT,
        contentType=TEXT,
        filesize=COUNT,
        checksum=object_of(type=TEXT, value=TEXT),
    ),
)
_FILE_TO_REGISTER = object_of(
    "storageIdentifier",
    "fileName",
    storageIdentifier=TEXT,
    fileName=TEXT,
    directoryLabel=TEXT,
    mimeType=TEXT,
    fileSize=COUNT,
    restrict=FLAG,
    checksum=object_of(**{"@type": TEXT, "@value": TEXT}),
    md5Hash={**TEXT, "description": "Needed if there is no checksum"},
    fileToReplaceId={**COUNT, "description": "Needed by replaceFiles"},
)
_EACH_FILES_OUTCOME = object_of(
    "Files",
    "Result",
    Files=list_of(object_of(successMessage=TEXT, warningMessage=TEXT, errorMessage=TEXT, fileDetails={})),
    Result=map_of(COUNT),
)
_TICKET = object_of(
    "storageIdentifier",
    "partSize",
    "expires",
    storageIdentifier=TEXT,
    partSize=COUNT,
    expires={**TEXT, "format": "date-time"},
    url={**TEXT, "description": "Where to PUT a file that goes in one piece"},
    headers=map_of(TEXT),
    urls={**map_of(TEXT), "description": "Where to PUT each missing part, by its number"},
    finished=map_of(TEXT),
    complete=TEXT,
    abort=TEXT,
)


def _operation(summary: str, data: Schema | None, *parameters: Schema, **more: Any) -> Schema:
    if data is None:
        success: dict[str, Schema] = {"204": {"description": "Done"}}
    else:
        success = {"200": json_of("Done", object_of("status", "data", status={"const": "OK"}, data=data))}
    return {
        "summary": summary,
        "tags": ["Dataverse direct upload"],
        "parameters": [*parameters, _KEY],
        "responses": {**success, "default": _REFUSAL},
        **more,
    }


def _form_with(json_data: Schema) -> Schema:
    form = {
        "schema": object_of("jsonData", jsonData=json_data),
        "encoding": {"jsonData": {"contentType": "application/json"}},
    }
    return {"required": True, "content": {"multipart/form-data": form}}


GET_DATASET = _operation(
    "Describe a package as a dataset",
    object_of(
        id=COUNT, identifier=TEXT, latestVersion=object_of(datasetPersistentId=TEXT, files=list_of(_FILE))
    ),
    _DATASET,
)
LIST_FILES = _operation("List the data files of the version :latest", list_of(_FILE), _DATASET)
UPLOAD_URLS = _operation(
    "Give or renew a ticket, with presigned URLs for one file",
    _TICKET,
    _DATASET,
    parameter("size", "The file's size in bytes, for a new ticket", COUNT),
    parameter("storageIdentifier", "The ticket to renew"),
    parameter("checksum", "ALGORITHM:HEX, to be signed into the URL"),
)
ADD = _operation(
    "Register one uploaded file",
    object_of(files=list_of(_FILE)),
    _DATASET,
    requestBody=_form_with(_FILE_TO_REGISTER),
)
ADD_FILES = _operation(
    "Register uploaded files",
    _EACH_FILES_OUTCOME,
    _DATASET,
    requestBody=_form_with(list_of(_FILE_TO_REGISTER)),
)
REPLACE_FILES = {**ADD_FILES, "summary": "Register uploaded files as the next versions of others"}
LIST_LOCKS = _operation(
    "List a dataset's locks, of which there are never any", {"type": "array", "maxItems": 0}
)
COMPLETE = _operation(
    "Put an upload's parts together",
    _MESSAGE,
    *_UPLOAD,
    requestBody=json_of("ETags by part number", map_of(TEXT)),
)
ABORT = _operation("Drop an upload", None, *_UPLOAD)
FIXITY_ALGORITHM = _operation("Name the store's checksum algorithm", _MESSAGE)
