"""A store that Metacat runs has no log of ours to follow, so its objects are found through Solr."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from d1index.model.fields import solr_date
from d1index.repository.catalog.queries import ObjectFilter
from d1index.repository.solr_access import quoted, readable_filter
from d1index.repository.summary import moment_at

if TYPE_CHECKING:
    from d1index.solr.client import Solr

# Solr adds the two in 32 bits.
_LARGEST_WINDOW = 2**30 - 1


def select_pids(solr: "Solr", wanted: ObjectFilter, start: int, count: int) -> tuple[list[str], int]:
    """Return one page of pids, the latest change first, and the number of all matches."""
    # A placeholder, and the document that lists withdrawn pids, have no format.
    filters = ["formatId:[* TO *]"]
    if not wanted.caller.is_admin:
        filters.append(readable_filter(solr, wanted.caller))
    if wanted.earliest is not None:
        filters.append(f"dateModified:[{solr_date(moment_at(wanted.earliest))} TO *]")
    if wanted.before is not None:
        filters.append(f"dateModified:[* TO {solr_date(moment_at(wanted.before))}}}")
    if wanted.format_ids is not None:
        filters.append(f"formatId:({' OR '.join(map(quoted, sorted(wanted.format_ids)))})")
    if wanted.node is not None:
        filters.append(f"authoritativeMN:{quoted(wanted.node)} OR (*:* -authoritativeMN:[* TO *])")
    if wanted.only_current:
        filters.append("*:* -archived:true -obsoletedBy:[* TO *]")
    window = {"start": min(start, _LARGEST_WINDOW), "rows": min(count, _LARGEST_WINDOW)}
    answer = solr.select("*:*", {"fq": filters, "fl": "id", "sort": "dateModified desc, id asc", **window})
    return [found["id"] for found in answer["response"]["docs"]], answer["response"]["numFound"]


def select_versions(solr: "Solr", series_ids: Collection[str]) -> dict[str, list[str]]:
    """Return the pids of each series that Solr knows, with one search for them all."""
    from d1index.solr.client import any_of

    versions: dict[str, list[str]] = {}
    for found in solr.search(*any_of("seriesId", series_ids), ["seriesId"]):
        versions.setdefault(found["seriesId"], []).append(found["id"])
    return versions
