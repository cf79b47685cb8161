"""This module redirects a download, so that its bytes go straight from a bucket to the client."""

from collections.abc import Mapping

from starlette.responses import Response

from d1index.storage.settings import is_s3
from d1index.storage.stores import Stores

# The URL is its bearer's whatever the access rules say later, so it need only last until it is followed.
_SECONDS = 60
_ANSWERED_BY_THE_BUCKET = ("Content-Type", "Content-Disposition", "Cache-Control")


def redirect_to_bucket(stores: Stores, cid: str, headers: Mapping[str, str]) -> Response | None:
    """Return a redirect to a presigned GET, if the store that has the bytes is set to give them."""
    labels = {label for label, s in stores.settings.items() if s.s3_redirect_downloads and is_s3(s.store)}
    if not labels or (label := stores.holding(cid)) not in labels:
        return None
    from d1index.repository.direct_upload.uploads import download_url

    wanted = {name: headers[name] for name in _ANSWERED_BY_THE_BUCKET}
    url = download_url(stores.get(label), stores.settings[label], cid, _SECONDS, wanted)
    own = {name: value for name, value in headers.items() if name.startswith("DataONE-")}
    return Response(status_code=303, headers={**own, "Location": url, "Cache-Control": "no-store"})
