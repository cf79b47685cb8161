"""schema.org's Dataset in JSON-LD, as Science on Schema.org recommends it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from d1index.extract.dates import as_date
from d1index.extract.json_ld import JsonLdGraph, Node, Value, values_of
from d1index.extract.periods import PERIOD_FIELDS, interval_fields
from d1index.extract.places import PLACE_FIELDS, Box, box_from_corners, place_fields
from d1index.extract.reading import Reading
from d1index.extract.rules import Rule, Standard, computed, summary
from d1index.model.fields import Fields

SCHEMA_ORG_FORMAT_ID = "science-on-schema.org/Dataset;ld+json"

_DATASET = ("Dataset", "DataSet", "dataset", "DATASET")
_PROV = "http://www.w3.org/ns/prov#"
_PROVONE_DATA = "http://purl.dataone.org/provone/2015/01/15/ontology#Data"


class Page:
    """A document's graph, and the nodes from which the table's paths start."""

    def __init__(self, content: bytes) -> None:
        self.graph = graph = JsonLdGraph(content)
        datasets = [node for node in graph.nodes if _is_a(node, *_DATASET)]
        # A dataset that another only refers to must not give the title, wherever it stands in the file.
        cited = {
            value
            for node in datasets
            for values in node.properties.values()
            for value in values
            if value is not node
        }
        datasets.sort(key=lambda node: node in cited)
        parts = set(values_of(graph.nodes, "hasPart"))
        self.starts: dict[str, list[Value]] = {
            "Dataset": [*datasets],
            "Top": [node for node in datasets if node not in parts],
        }

    def select(self, path: str) -> list[Value]:
        """Return the values at `Dataset/a/b`, or at `Top/a/b` for the datasets that are not parts."""
        start, *steps = path.split("/")
        values = self.starts[start]
        for step in steps:
            values = values_of(values, *step.replace("prov:", _PROV).split("|"))
        return values


def _is_a(value: Value, *types: str) -> bool:
    return isinstance(value, Node) and not value.types.isdisjoint(types)


def _string(value: Value, *names: str) -> str:
    """Return the first value of the first of these properties that has one, as a string or an IRI."""
    if isinstance(value, Node):
        for name in names:
            for found in value.properties.get(name, ())[:1]:
                return found if isinstance(found, str) else found.iri or ""
    return ""


def as_link(value: Value) -> str:
    """An object gives its `@id`, or else its `value` or `url`."""
    return value if isinstance(value, str) else value.iri or _string(value, "value", "url")


def as_name(value: Value) -> str:
    """An object gives its `name`, or else its `@id`."""
    return value if isinstance(value, str) else _string(value, "name") or value.iri or ""


def _links(values: Iterable[Value]) -> list[str]:
    return list(filter(None, map(as_link, values)))


def every(path: str, render: Callable[[Value], str] = as_link) -> Rule:
    def read(reading: Reading) -> list[str]:
        return list(filter(None, map(render, reading.root.select(path))))

    return Rule((), read, f"All of `{path}`." + ("" if render is as_link else f" {summary(render)}"))


def first(path: str, convert: Callable[[str], Any] = str) -> Rule:
    def read(reading: Reading) -> Any:
        return reading.convert_first(_links(reading.root.select(path)), convert)

    return Rule((), read, f"First of `{path}`." + ("" if convert is str else f" {summary(convert)}"))


def creators(reading: Reading) -> Fields:
    """From `Dataset/creator`: strings, people, organisations, and those inside a `Role`. `origin` has each
    `name`, and `author` the first; `authorGivenName` is the first `givenName`; the other two have each
    `familyName`.
    """
    people: list[Value] = []
    for creator in reading.root.select("Dataset/creator"):
        people += (_is_a(creator, "Role") and values_of([creator], "creator")) or [creator]
    people = list(dict.fromkeys(people))
    names = [
        name for person in people if (name := person if isinstance(person, str) else _string(person, "name"))
    ]
    givens = [name for person in people if (name := _string(person, "givenName"))]
    families = [name for person in people if (name := _string(person, "familyName"))]
    fields = {
        "author": "".join(names[:1]),
        "authorGivenName": "".join(givens[:1]),
        "origin": names,
        "authorLastName": families,
        "investigator": families[:],
    }
    return {name: value for name, value in fields.items() if value}


def funding(reading: Reading) -> Fields:
    """`identifier` and `name` of the grants in `Dataset/funding`, and of a `MonetaryGrant` whose `fundedItem`
    is the dataset; `sameAs` and `name` of one that it is `about`. `name` and `identifier` of
    `Dataset/funder` and `Dataset/funding/funder`. A string in `Dataset/funding` goes to `funding`.
    """
    page: Page = reading.root
    datasets = set(page.select("Dataset"))
    stated = page.select("Dataset/funding")
    organizations = [value for value in stated if _is_a(value, "Organization", "FundingAgency")]
    funded = [
        node
        for node in page.graph.nodes
        if "MonetaryGrant" in node.types and not datasets.isdisjoint(node.properties.get("fundedItem", ()))
    ]
    grants = [*funded, *(value for value in stated if not _is_a(value, "Organization", "FundingAgency"))]
    about = [value for value in page.select("Dataset/about") if _is_a(value, "MonetaryGrant")]
    funders = [*page.select("Dataset/funder"), *page.select("Dataset/funding/funder"), *organizations]
    named = [funder for funder in funders if isinstance(funder, str)]
    fields = {
        "awardNumber": _links(values_of(grants, "identifier") + values_of(about, "sameAs")),
        "awardTitle": _links(values_of(grants + about, "name")),
        "funderName": _links(values_of(funders, "name")) + named,
        "funderIdentifier": _links(values_of(funders, "identifier")),
        "funding": [value for value in stated if isinstance(value, str)],
    }
    return {name: value for name, value in fields.items() if value}


def licences(reading: Reading) -> Fields:
    """Both have `Top/license` if it is a string or has an `@id`. The URL also has that object's own
    `license`, and the name its `name`.
    """
    given = reading.root.select("Top/license")
    plain = [text for value in given if (text := value if isinstance(value, str) else value.iri)]
    fields = {
        "licenseUrl": plain + _links(values_of(given, "license")),
        "licenseName": plain + _links(values_of(given, "name")),
    }
    return {name: value for name, value in fields.items() if value}


def as_part(value: Value) -> str:
    """A dataset gives its `name`; another object its `@id`, or else its `name`."""
    return _string(value, "name") if _is_a(value, *_DATASET) else as_link(value) or as_name(value)


def as_place(value: Value) -> str:
    """A `Place` gives its `name`."""
    return _string(value, "name") if _is_a(value, "Place") else as_name(value)


def as_variable(value: Value) -> str:
    """A `PropertyValue` gives its `name`."""
    return _string(value, "name") if _is_a(value, "PropertyValue") else as_name(value)


def location(reading: Reading) -> Fields:
    """The first `Dataset/spatialCoverage/geo/box`; failing that the first `latitude` and `longitude`."""
    places = reading.root.select("Dataset/spatialCoverage")
    shapes = values_of(places, "geo") + places

    def candidates() -> Iterator[Box]:
        for text in _links(values_of(shapes, "box")):
            yield from box_from_corners(reading, text)
        for shape in shapes:
            latitude, longitude = _string(shape, "latitude"), _string(shape, "longitude")
            yield latitude, latitude, longitude, longitude

    return place_fields(reading, candidates(), only_first=True)


def coverage_in_time(reading: Reading) -> Fields:
    """The first `Dataset/temporalCoverage`, as `start/end`. One date gives only `beginDate`."""
    texts = [value for value in reading.root.select("Dataset/temporalCoverage") if isinstance(value, str)]
    return next(filter(None, (interval_fields(reading, text, one_date_ends_too=False) for text in texts)), {})


def endpoints(reading: Reading) -> list[str]:
    """All of `Top/url`, then the `contentUrl` of each `DataDownload` in `Top/distribution`."""
    downloads = [value for value in reading.root.select("Top/distribution") if _is_a(value, "DataDownload")]
    return _links(reading.root.select("Top/url") + values_of(downloads, "contentUrl"))


def sources(reading: Reading) -> list[str]:
    """Distinct, of `Dataset/isBasedOn` and `Dataset/prov:wasDerivedFrom`."""
    return list(dict.fromkeys(_links(reading.root.select("Dataset/isBasedOn|prov:wasDerivedFrom"))))


def provenance_class(reading: Reading) -> str | None:
    """ProvONE's `Data`, if a dataset has `prov:wasGeneratedBy` or `prov:wasUsedBy`."""
    return _PROVONE_DATA if reading.root.select("Dataset/prov:wasGeneratedBy|prov:wasUsedBy") else None


def prose(reading: Reading) -> str:
    """Every distinct string that is not a link, a number or a typed date."""
    page: Page = reading.root
    for problem in page.graph.problems:
        reading.report(problem, "content")
    if not page.select("Dataset"):
        reading.report("nothing in it has the schema.org type Dataset", "content")
    return " ".join(page.graph.prose.values())


SCHEMA_ORG = Standard(
    name="schema.org",
    format_ids=(SCHEMA_ORG_FORMAT_ID,),
    parse=Page,
    fields={
        "title": first("Top/name"),
        "label": first("Top/alternateName"),
        "abstract": first("Top/description"),
        "pubDate": first("Top/datePublished", as_date),
        ("author", "authorGivenName", "origin", "authorLastName", "investigator"): computed(creators),
        "keywords": every("Dataset/keywords", as_name),
        "edition": first("Dataset/version"),
        ("awardNumber", "awardTitle", "funderName", "funderIdentifier", "funding"): computed(funding),
        ("licenseUrl", "licenseName"): computed(licences),
        "hasPart": every("Dataset/hasPart", as_part),
        "namedLocation": every("Dataset/spatialCoverage", as_place),
        PLACE_FIELDS: computed(location),
        PERIOD_FIELDS: computed(coverage_in_time),
        "parameter": every("Dataset/variableMeasured", as_variable),
        "serviceEndpoint": computed(endpoints),
        "prov_wasDerivedFrom": computed(sources),
        "prov_hasDerivations": every("Dataset/prov:hadDerivation"),
        "prov_generatedByExecution": every("Dataset/prov:wasGeneratedBy"),
        "prov_generatedByProgram": every("Dataset/prov:wasGeneratedBy/prov:hadPlan"),
        "prov_usedByExecution": every("Dataset/prov:wasUsedBy"),
        "prov_usedByProgram": every("Dataset/prov:wasUsedBy/prov:hadPlan"),
        "prov_instanceOfClass": computed(provenance_class),
        "text": computed(prose),
    },
)
