"""This module is the application: every route, and what stands between them and the network."""

from pathlib import Path

from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp

from d1index.replication.settings import ReplicationSettings
from d1index.repository import WriteSettings
from d1index.repository.live_metacat import MetacatGuardSettings
from d1index.views.packages import ViewSettings
from d1index.web import batch, home, metacatui, signin
from d1index.web.access_log import AccessLog
from d1index.web.context import RequestContext
from d1index.web.coordinating_node import routes as coordinating_node
from d1index.web.datasets import routes as datasets
from d1index.web.dataverse import routes as dataverse
from d1index.web.dataverse.tickets import DirectUploadSettings
from d1index.web.description import view_service
from d1index.web.errors import HttpError, json_error
from d1index.web.member_node import routes as member_node
from d1index.web.member_node.calls import BASE
from d1index.web.member_node.replies import xml_error
from d1index.web.monitor import routes as monitor
from d1index.web.openapi import openapi_route
from d1index.web.opendap import routes as opendap
from d1index.web.opendap.pool import OpendapSettings
from d1index.web.packages import routes as packages
from d1index.web.pages import page_error, static_route
from d1index.web.replication import routes as replication
from d1index.web.routing import Route, Router
from d1index.web.search import page as search
from d1index.web.settings import AuthenticationSettings, ServeSettings
from d1index.web.state import AppState
from d1index.web.uploads import package, tus
from d1index.web.uploads.store import UploadSettings
from d1index.web.webdav_passwords import routes as webdav_passwords
from d1index.web.webdav_passwords.store import WebdavSettings

# The groups of settings that `d1index serve` has flags for, besides those of the store and the services.
SETTINGS: list[type] = [
    ServeSettings,
    AuthenticationSettings,
    WriteSettings,
    MetacatGuardSettings,
    UploadSettings,
    DirectUploadSettings,
    ViewSettings,
    WebdavSettings,
    ReplicationSettings,
    OpendapSettings,
]

# The first route that matches wins.
ROUTES: list[Route] = [
    *packages.ROUTES,
    *opendap.ROUTES,
    *replication.ROUTES,
    *map(replication.open_to_coordinating_node, member_node.ROUTES),
    *view_service.ROUTES,
    *coordinating_node.ROUTES,
    *batch.ROUTES,
    *webdav_passwords.ROUTES,
    *package.ROUTES,
    *tus.ROUTES,
    *dataverse.ROUTES,
    *monitor.ROUTES,
    *datasets.ROUTES,
    *search.ROUTES,
    *metacatui.ROUTES,
    *home.ROUTES,
    *signin.ROUTES,
    static_route("/static", Path(__file__).with_name("static")),
]

_SHOWN_TO_OTHER_SITES = """
Accept-Ranges Content-Disposition Content-Range ETag Location Retry-After
DataONE-Checksum DataONE-FormatId DataONE-ObjectFormat DataONE-SerialVersion
DataONE-Exception-Name DataONE-Exception-DetailCode DataONE-Exception-Description
Tus-Resumable Tus-Version Tus-Extension Tus-Max-Size Tus-Checksum-Algorithm
Upload-Offset Upload-Length Upload-Metadata Upload-Expires Upload-Defer-Length
"""


def create_app(site: AppState) -> ASGIApp:
    """Return the ASGI application: the access log around the CORS rules around the router."""
    origins = site.settings.cors_origins
    return AccessLog(
        CORSMiddleware(
            Router(site, [*ROUTES, openapi_route(ROUTES)], _refuse_unrouted),
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            # MetacatUI asks for this. A cookie from a named origin counts only at /portal.
            allow_credentials="*" not in origins,
            expose_headers=_SHOWN_TO_OTHER_SITES.split(),
        )
    )


def _refuse_unrouted(call: RequestContext, error: HttpError) -> Response:
    if call.request.scope["path"].startswith(f"{BASE}/"):
        return xml_error(call, error)
    return (page_error if "text/html" in call.request.headers.get("accept", "") else json_error)(call, error)
