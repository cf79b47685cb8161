"""This module is a dataset's page: its description, files, versions, licence and citation."""

from urllib.parse import quote

from starlette.responses import Response

from d1index.model.access import Permission
from d1index.repository import Caller, DataONEError
from d1index.web.context import RequestContext
from d1index.web.datasets.citing import Citation
from d1index.web.datasets.files import FileList
from d1index.web.datasets.finding import Dataset, find_dataset, versions_of
from d1index.web.datasets.preview import preview_path
from d1index.web.description.records import Record, Records, standard_name
from d1index.web.member_node.calls import BASE
from d1index.web.packages.members import read_page
from d1index.web.pages import dataset_path, page, redirect

# Beside the description, a few files are enough. A page of files alone has more.
_ROWS_IN_OVERVIEW = 15
_ROWS = 200


def show_dataset(call: RequestContext) -> Response:
    """Show the dataset that a map's, a record's or a file's identifier belongs to, or one of its folders."""
    dataset = find_dataset(call, call.path["id"])
    if dataset.is_file and not dataset.package:
        return redirect(call, preview_path(str(dataset.asked.identifier)))
    main, metadata = dataset.main, dataset.metadata
    record = Record(str(main.identifier), str(main.format_id))
    if metadata:
        record = call.site.shared(Records).of(str(metadata.identifier), str(metadata.format_id))
    citation = Citation(
        record, main, call.url(dataset_path(str(main.identifier))), call.site.settings.node_name
    )
    is_browsing = bool(dataset.package) and any(name in call.query for name in ("folder", "cursor"))
    files, files_problem = _files(call, dataset, is_browsing)
    # A package gets a new version whenever any part of it does.
    versioned = dataset.package or main
    versions = versions_of(call, versioned)
    return page(
        call,
        "dataset.html",
        dataset=dataset,
        record=record,
        citation=citation,
        json_ld=citation.json_ld(call.url(files.bag_path) if files else None),
        files=files,
        files_problem=files_problem,
        is_browsing=is_browsing,
        is_public=all(Caller().may(Permission.READ, each) for each in (main, versioned)),
        versioned=versioned,
        versions=versions,
        standard=standard_name(record.format_id),
        record_path=f"{BASE}/v2/object/{quote(record.pid, safe='')}",
        asked_preview=preview_path(str(dataset.asked.identifier)),
    )


def _files(call: RequestContext, dataset: Dataset, is_browsing: bool) -> tuple[FileList | None, str | None]:
    """Return the table of files, or else why there is none."""
    if dataset.is_index_down:
        return None, "The files of this dataset cannot be looked up just now. Try again in a minute."
    if not dataset.package:
        return None, None
    try:
        shown = read_page(call, _ROWS if is_browsing else _ROWS_IN_OVERVIEW, str(dataset.package.identifier))
    except DataONEError as error:
        # A record is still worth showing if the map that names it is damaged.
        if is_browsing or dataset.asked is dataset.package:
            raise
        return None, str(error)
    return FileList(call, shown, is_browsing), None
