"""This module serves an operator's copy of MetacatUI at /ui, set to use this server and no other host."""

import base64
import hashlib
import mimetypes
import re
from importlib.util import find_spec
from pathlib import Path

from starlette.responses import FileResponse, HTMLResponse, Response

from d1index.model.errors import SettingsError
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.pages import page_error
from d1index.web.routing import Route
from d1index.web.templating import TEMPLATES

ROOT = "/ui"

_CONFIG_PATH = re.compile(r"""(var appConfigPath\s*=\s*)(["']).*?\2""")
_INLINE_SCRIPT = re.compile(r"<script(?![^>]*\ssrc=)[^>]*>(.*?)</script>", re.DOTALL | re.IGNORECASE)
# MetacatUI compiles its templates with eval. The policy still keeps it from every other host.
_POLICY = (
    "default-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'self'; script-src 'self' 'unsafe-eval' blob:"
)
_FOLDERS_OF_FILES = ("js", "css", "components", "img", "font")
# Every script's address holds MetacatUI's version.
_FILE_HEADERS = {"Content-Security-Policy": _POLICY, "Cache-Control": "max-age=3600"}

# An operator's own config/config.js may change these.
_DEFAULTS = {
    "theme": "default",
    "emailContact": "",
    "showSignInHelp": False,
    "enablePublishDOI": False,
    "enableMonitorStatus": False,
}
# These features need other hosts.
_SWITCHED_OFF = {
    **dict.fromkeys(
        ("displayDatasetMetrics", "displayDatasetQualityMetric", "displayDatasetAnalyzeButton"), False
    ),
    **dict.fromkeys(("enableCesium", "enableMeasurementTypeView", "enableBookkeeperServices"), False),
    **dict.fromkeys(
        ("hideSummaryCitationsChart", "hideSummaryDownloadsChart", "hideSummaryViewsChart"), True
    ),
    **dict.fromkeys(("hideSummaryMetadataAssessment", "hideReportCitationButton"), True),
    **dict.fromkeys(
        ("mdqBaseUrl", "metricsUrl", "dataoneCitationsUrl", "dataoneSearchUrl", "dashboardUrl"), ""
    ),
    **dict.fromkeys(
        ("bioportalAPIKey", "bioportalSearchUrl", "bioportalApiBaseUrl", "bookkeeperBaseUrl"), ""
    ),
    **dict.fromkeys(("orcidBaseUrl", "mapKey", "googleAnalyticsKey"), ""),
}


def find_copy(folder: Path) -> Path:
    """Return the folder with MetacatUI's `index.html`: the one that is given, or its `src`.

    Raises:
        SettingsError: If neither holds MetacatUI.
    """
    for candidate in (folder.expanduser(), folder.expanduser() / "src"):
        if (candidate / "index.html").is_file() and (candidate / "loader.js").is_file():
            return candidate.resolve()
    raise SettingsError(f"--ui {folder} is not a copy of MetacatUI, whose src has index.html and loader.js.")


def send_file_or_page(call: RequestContext) -> Response:
    """Send one of MetacatUI's files. Any other address is one of its pages, all of which are `index.html`."""
    folder, names = _folder(call), call.path.get("path", "").split("/")
    if names[0] not in (*_FOLDERS_OF_FILES, "loader.js"):
        return _index(call, folder)
    try:
        file = folder.joinpath(*names).resolve()
        is_served = (
            file.is_relative_to(folder) and not any(n.startswith(".") for n in names) and file.is_file()
        )
    except (OSError, ValueError):
        is_served = False
    if not is_served:
        raise HttpError(404, "This copy of MetacatUI has no such file.")
    media_type = mimetypes.guess_type(file)[0] or "application/octet-stream"
    return FileResponse(file, headers=_FILE_HEADERS, media_type=media_type)


def send_config(call: RequestContext) -> Response:
    """Send the operator's own configuration, followed by ours."""
    own_file = _folder(call) / "config" / "config.js"
    addresses = {
        "root": call.link(ROOT),
        "baseUrl": call.url(""),
        "d1CNBaseUrl": call.url(""),
        "metacatContext": "",
        "context": "",
        "nodeId": call.repository.settings.node_id,
    }
    ours = TEMPLATES.get_template("metacatui-config.js").render(
        defaults={**_DEFAULTS, **dict.fromkeys(("repositoryName", "title"), call.site.settings.node_name)},
        fixed={**_SWITCHED_OFF, **addresses},
    )
    theirs = own_file.read_bytes() if own_file.is_file() else b""
    return Response(theirs + b"\n;\n" + ours.encode(), media_type="text/javascript")


def send_units(call: RequestContext) -> Response:
    """Send EML's list of units for the editor, from the library that validates EML."""
    _folder(call)
    library = find_spec("emlvp")
    folders = library.submodule_search_locations if library else None
    for folder in folders or ():
        if (file := Path(folder, "schemas", "EML2.2.0", "eml-unitDictionary.xml")).is_file():
            return FileResponse(file, headers=_FILE_HEADERS, media_type="text/xml")
    raise HttpError(404, "The library emlvp, which has the list of units, is not installed.")


def _folder(call: RequestContext) -> Path:
    if not call.site.settings.ui:
        raise HttpError(404, "This server was started without MetacatUI. See its flag --ui.")
    return find_copy(call.site.settings.ui)


def _index(call: RequestContext, folder: Path) -> Response:
    config_path = call.link(f"{ROOT}/config/config.js")
    html = _CONFIG_PATH.sub(rf'\1"{config_path}"', (folder / "index.html").read_text("utf-8"), count=1)
    # Its own inline scripts may run. One that a dataset's title smuggles in as an attribute may not.
    digests = (hashlib.sha256(script.encode()).digest() for script in _INLINE_SCRIPT.findall(html))
    allowed = "".join(f" 'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    return HTMLResponse(
        html, headers={"Content-Security-Policy": _POLICY + allowed, "Referrer-Policy": "same-origin"}
    )


ROUTES = [
    Route("GET HEAD", f"{ROOT}/config/config.js", send_config),
    Route("GET HEAD", f"{ROOT}/config/units.xml", send_units),
    *(Route("GET HEAD", path, send_file_or_page, page_error) for path in (ROOT, ROOT + "/{path:path}")),
]
