"""These are Dataverse's addresses. `:persistentId` is literal, though some clients escape its colon."""

from dataclasses import replace

from d1index.web.dataverse import datasets, description, registration, tickets
from d1index.web.dataverse.protocol import refuse
from d1index.web.routing import Route

_DATASET = "/api/datasets/:persistentId"

_DESCRIBED = [
    Route("GET", _DATASET, datasets.get_dataset, refuse, description.GET_DATASET),
    Route(
        "GET", f"{_DATASET}/versions/{{version}}/files", datasets.list_files, refuse, description.LIST_FILES
    ),
    Route("GET", f"{_DATASET}/uploadurls", tickets.upload_urls, refuse, description.UPLOAD_URLS),
    Route("POST", f"{_DATASET}/add", registration.add, refuse, description.ADD),
    Route("POST", f"{_DATASET}/addFiles", registration.add_many, refuse, description.ADD_FILES),
    Route("POST", f"{_DATASET}/replaceFiles", registration.replace_many, refuse, description.REPLACE_FILES),
    Route("GET", "/api/datasets/{id}/locks", datasets.list_locks, refuse, description.LIST_LOCKS),
    Route("PUT", tickets.MULTIPART, tickets.complete_or_abort, refuse, description.COMPLETE),
    Route("DELETE", tickets.MULTIPART, tickets.complete_or_abort, refuse, description.ABORT),
    Route(
        "GET", "/api/files/fixityAlgorithm", datasets.fixity_algorithm, refuse, description.FIXITY_ALGORITHM
    ),
]


def _other_spellings(path: str) -> list[str]:
    paths = {path, f"{path}/"} if path == _DATASET else {path}
    paths |= {each.replace(":persistentId", "%3ApersistentId") for each in paths}
    paths |= {each.replace("/api/", "/api/v1/", 1) for each in paths}
    return sorted(paths - {path})


ROUTES = [
    *_DESCRIBED,
    *(
        replace(route, path=path, openapi=None)
        for route in _DESCRIBED
        for path in _other_spellings(route.path)
    ),
]
