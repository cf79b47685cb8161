"""This module asks Solr on behalf of a page, under the query service's access filter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from d1index.model.errors import D1IndexError, Unavailable
from d1index.repository import Caller
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr, UpdateRefused
from d1index.web.errors import HttpError
from d1index.web.query.guard import access_filter
from d1index.web.state import AppState

# Nobody waits longer than this for a page.
_SECONDS_FOR_SOLR = 15.0


def solr_of(site: AppState) -> Solr:
    """Make the client that the pages share. Pass this to `site.shared`."""
    settings = site.config.load(SolrSettings)
    return Solr(replace(settings, solr_timeout=min(settings.solr_timeout, _SECONDS_FOR_SOLR)))


def select(
    site: AppState, caller: Caller, query: str, filters: Sequence[str], parameters: Mapping[str, object]
) -> dict[str, Any]:
    """Return Solr's answer, in which only documents that the caller may read are found or counted.

    Raises:
        HttpError: If Solr finds the query too complex.
        Unavailable: For any other failure.
    """
    solr, fixed = site.shared(solr_of), {"defType": "lucene", "q.op": "OR", "facet.mincount": 1}
    try:
        return solr.select(query, {**parameters, **fixed, "fq": [*filters, access_filter(solr, caller)]})
    except D1IndexError as error:
        if "clause" in str(error).lower() or (
            isinstance(error, UpdateRefused) and "too " in str(error).lower()
        ):
            raise HttpError(400, "That search is too complex. Try it with fewer or shorter words.") from None
        raise Unavailable(str(error)) from None
