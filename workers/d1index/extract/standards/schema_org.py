"""This module has the rules for schema.org's Dataset in JSON-LD, which RO-Crate and Croissant use too."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

from d1index.extract.dates import as_date
from d1index.extract.iris import is_absolute
from d1index.extract.json_ld.nodes import Node, Value, values_of
from d1index.extract.markup import without_html
from d1index.extract.names import report_nameless
from d1index.extract.periods import PERIOD_FIELDS
from d1index.extract.places import PLACE_FIELDS
from d1index.extract.prose import abstract_among, split_keywords
from d1index.extract.reading import Reading
from d1index.extract.rules import Rule, computed, summary
from d1index.extract.standard import Standard
from d1index.extract.standards.schema_org_coverage import coverage_in_time, location, named_places
from d1index.extract.standards.schema_org_page import DATASET_TYPES, Page, is_a, text_of
from d1index.model.fields import Fields

SCHEMA_ORG_FORMAT_ID = "science-on-schema.org/Dataset;ld+json"

_PROVONE_DATA = "http://purl.dataone.org/provone/2015/01/15/ontology#Data"


def as_link(value: Value) -> str:
    """An object gives its `@id` if that is absolute, or else its `value` or `url`."""
    if isinstance(value, str):
        return value
    return (
        value.iri
        if value.iri and is_absolute(value.iri)
        else text_of(value, "value", "url") or value.iri or ""
    )


def as_name(value: Value) -> str:
    """An object gives its `name`, or else its `@id`."""
    return value if isinstance(value, str) else text_of(value, "name") or value.iri or ""


def _strings(values: Iterable[Value]) -> list[str]:
    return [value for value in values if isinstance(value, str)]


def _links(values: Iterable[Value]) -> list[str]:
    return list(filter(None, map(as_link, values)))


def every(path: str, render: Callable[[Value], str] = as_link) -> Rule:
    """Return a rule for all the values at a path."""

    def read(reading: Reading) -> list[str]:
        return list(filter(None, map(render, reading.root.select(path))))

    return Rule((), read, f"All of `{path}`." + ("" if render is as_link else f" {summary(render)}"))


def first(path: str) -> Rule:
    """Return a rule for the first value at a path."""
    return Rule((), lambda reading: _links(reading.root.select(path))[:1], f"First of `{path}`.")


def abstract(reading: Reading) -> str | None:
    """First of `description`, or else of `abstract`. An object gives its `text`."""
    given = reading.root.select("description|abstract")
    texts = (value if isinstance(value, str) else text_of(value, "text", "value") for value in given)
    return abstract_among(list(filter(None, texts)))


def publication_date(reading: Reading) -> str | None:
    """First of `datePublished`, or else of `distribution/datePublished`. Read as a date."""
    given = reading.root.select("datePublished") or reading.root.select("distribution/datePublished")
    return reading.convert_first(_links(given), as_date)


def creators(reading: Reading) -> Fields:
    """From `creator`, then any others in `author`: strings, people, organisations, and those inside a `Role`.
    `origin` has each `name`, or else `givenName` and `familyName`, and `author` the first; `authorGivenName`
    is the first `givenName`; the other two have each `familyName`.
    """
    people = _named_people(reading, reading.root.select("creator"))
    known = {_words(name) for name in people.values()}
    authors = _named_people(reading, reading.root.select("author"))
    people |= {person: name for person, name in authors.items() if _words(name) not in known}
    names = list(people.values())
    givens = [name for person in people if (name := text_of(person, "givenName"))]
    families = [name for person in people if (name := text_of(person, "familyName"))]
    fields = {
        "author": "".join(names[:1]),
        "authorGivenName": "".join(givens[:1]),
        "origin": names,
        "authorLastName": families,
        "investigator": families[:],
    }
    return {name: value for name, value in fields.items() if value}


def _named_people(reading: Reading, creators: list[Value]) -> dict[Value, str]:
    people = {}
    for creator in creators:
        for person in values_of([creator], "creator", "author") or [creator]:
            if name := _name_of(person):
                people[person] = name
            elif isinstance(person, Node):
                details = [person.iri, *(text_of(person, key) for key in person.properties)]
                report_nameless(reading, list(filter(None, details)))
    return people


def _name_of(person: Value) -> str:
    if isinstance(person, str):
        return person
    parts = [text_of(person, part) for part in ("givenName", "additionalName", "familyName")]
    other_names = ("legalName", "alternateName", "http://xmlns.com/foaf/0.1/name")
    return text_of(person, "name") or " ".join(filter(None, parts)) or text_of(person, *other_names)


def _words(name: str) -> frozenset[str]:
    """Return what "Family, Given" and "Given Family" have in common."""
    return frozenset(re.findall(r"\w+", name.casefold()))


def keywords(reading: Reading) -> list[str]:
    """All of `keywords`. An object gives its `name`, or else its `@id`. A string that is the only one in its
    language is split at semicolons, or else at commas.
    """
    page: Page = reading.root
    given = page.select("keywords")
    languages = page.dataset.languages if page.dataset else {}
    counts = Counter(map(languages.get, _strings(given)))
    found = []
    for value in given:
        if isinstance(value, str):
            found += split_keywords(value) if counts[languages.get(value)] == 1 else [value]
        else:
            found += _strings(values_of([value], "name")) or [
                as_name(value) or text_of(value, "termCode", "value")
            ]
    return list(filter(None, found))


def funding(reading: Reading) -> Fields:
    """`identifier` and `name` of the grants in `funding`, and of a `MonetaryGrant` whose `fundedItem`
    is the dataset; `sameAs` and `name` of one that it is `about`. `name` and `identifier` of
    `funder` and `funding/funder`. A string in `funding` goes to `funding`.
    """
    page: Page = reading.root
    stated = page.select("funding")
    organizations = [value for value in stated if is_a(value, "Organization", "FundingAgency")]
    funded = [
        node
        for node in page.graph.nodes
        if "MonetaryGrant" in node.types and page.dataset in node.properties.get("fundedItem", ())
    ]
    grants = [*funded, *(value for value in stated if not is_a(value, "Organization", "FundingAgency"))]
    about = [value for value in page.select("about") if is_a(value, "MonetaryGrant")]
    funders = [*page.select("funder"), *page.select("funding/funder"), *organizations]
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
    """The URL and the name both have `license` if it is a string or has an `@id`. Of an object, the URL also
    has `url` and `license`, the name `name`, and the description `text` or `description`.
    """
    urls, names, descriptions = [], [], []
    for licence in reading.root.select("license"):
        links = _links(values_of([licence], "url", "license"))
        own_names = _links(values_of([licence], "name"))
        plain = licence if isinstance(licence, str) else licence.iri or ""
        # An id such as "#licence" means nothing outside the document.
        is_local = isinstance(licence, Node) and licence.properties and not is_absolute(plain)
        if plain and not is_local:
            links.insert(0, plain)
            own_names.insert(0, plain)
        identifiers = _links(values_of([licence], "sameAs", "identifier"))
        urls += links or [link for link in identifiers if link.startswith("http")]
        names += own_names or identifiers[:1]
        descriptions += _strings(values_of([licence], "text", "description"))[:1]
    fields = {"licenseUrl": urls, "licenseName": names, "licenseDescription": descriptions}
    return {name: list(dict.fromkeys(values)) for name, values in fields.items() if values}


def as_part(value: Value) -> str:
    """A dataset gives its `name`; another object its `@id`, or else its `name`."""
    return text_of(value, "name") if is_a(value, *DATASET_TYPES) else as_link(value) or as_name(value)


def as_variable(value: Value) -> str:
    """A `PropertyValue` gives its `name`."""
    return text_of(value, "name") if is_a(value, "PropertyValue") else as_name(value)


def endpoints(reading: Reading) -> list[str]:
    """All of `url`, then the `contentUrl` of each `distribution`, or else its `url`. Unless that is a
    `DataDownload`, the link must be absolute.
    """
    links = _links(reading.root.select("url"))
    for each in reading.root.select("distribution"):
        found = _links(values_of([each], "contentUrl") or values_of([each], "url"))
        links += found if is_a(each, "DataDownload") else filter(is_absolute, found)
    return links


def sources(reading: Reading) -> list[str]:
    """Distinct, of `isBasedOn` and `prov:wasDerivedFrom`."""
    return list(dict.fromkeys(_links(reading.root.select("isBasedOn|prov:wasDerivedFrom"))))


def provenance_class(reading: Reading) -> str | None:
    """ProvONE's `Data`, if the dataset has `prov:wasGeneratedBy` or `prov:wasUsedBy`."""
    return _PROVONE_DATA if reading.root.select("prov:wasGeneratedBy|prov:wasUsedBy") else None


def prose(reading: Reading) -> str:
    """Every distinct string that is not a link, a number or a typed date."""
    page: Page = reading.root
    for problem in page.graph.problems:
        reading.report(problem, "content")
    if not page.dataset:
        reading.report("it does not describe anything of the schema.org type Dataset", "content")
    elif page.others:
        reading.report(
            f"it describes {len(page.others) + 1:,} datasets, and only the first is read", "content"
        )
    return " ".join(filter(None, map(without_html, page.graph.prose.values())))


SCHEMA_ORG = Standard(
    name="schema.org",
    format_ids=(SCHEMA_ORG_FORMAT_ID,),
    parse=lambda content, _: Page(content),  # Its guesses are among the graph's problems.
    fields={
        "title": first("name|headline"),
        "label": first("alternateName"),
        "abstract": computed(abstract),
        "pubDate": computed(publication_date),
        ("author", "authorGivenName", "origin", "authorLastName", "investigator"): computed(creators),
        "keywords": computed(keywords),
        "edition": first("version"),
        ("awardNumber", "awardTitle", "funderName", "funderIdentifier", "funding"): computed(funding),
        ("licenseUrl", "licenseName", "licenseDescription"): computed(licences),
        "hasPart": every("hasPart", as_part),
        "namedLocation": computed(named_places),
        PLACE_FIELDS: computed(location),
        PERIOD_FIELDS: computed(coverage_in_time),
        "parameter": every("variableMeasured", as_variable),
        "serviceEndpoint": computed(endpoints),
        "prov_wasDerivedFrom": computed(sources),
        "prov_hasDerivations": every("prov:hadDerivation"),
        "prov_generatedByExecution": every("prov:wasGeneratedBy"),
        "prov_generatedByProgram": every("prov:wasGeneratedBy/prov:hadPlan"),
        "prov_usedByExecution": every("prov:wasUsedBy"),
        "prov_usedByProgram": every("prov:wasUsedBy/prov:hadPlan"),
        "prov_instanceOfClass": computed(provenance_class),
        "text": computed(prose),
    },
)
