"""These are the parts of EML that read better in a form of their own than as nested rows.

Each function takes the outline that is being made, an element and its depth, and returns its blocks.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from lxml import etree
from markupsafe import Markup

from d1index.extract.paths import local_name
from d1index.web.description.blocks import Annotation, Block, Grid, Link, Row, Tags
from d1index.web.description.outline import Outline, label_of, text_of
from d1index.web.description.text import with_links

Element = etree._Element

_DIRECTIONS = ("north", "south", "east", "west")


def _texts(element: Element, *names: str) -> list[str]:
    """Return the texts of the children with these names, in the order of the names."""
    return [text for name in names for child in element.iterfind(f"{{*}}{name}") if (text := text_of(child))]


def _first(element: Element, name: str) -> str:
    return next(iter(_texts(element, name)), "")


def _other_than(element: Element, *names: str) -> list[Element]:
    return [child for child in element if local_name(child) not in names]


def party(element: Element, roles: Iterable[Element]) -> Markup:
    """Return a person or an organisation: the name and roles, and then a line for each way to reach them."""
    people = [" ".join(map(text_of, each)) for each in element.iterfind("{*}individualName")]
    names = [*filter(None, people), *_texts(element, "positionName", "organizationName")] or [""]
    role = ", ".join(label_of(text) if text.isalpha() else text for text in map(text_of, roles) if text)
    addresses = [", ".join(filter(None, map(text_of, each))) for each in element.iterfind("{*}address")]
    phones = [
        f"{text_of(phone)} ({kind})"
        if (kind := phone.get("phonetype", "voice")) != "voice"
        else text_of(phone)
        for phone in element.iterfind("{*}phone")
    ]
    ways = [*_texts(element, "electronicMailAddress"), *phones, *_texts(element, "onlineUrl", "userId")]
    first_line = Markup("<strong>{}</strong>{}").format(names[0], f" ({role})" if role else "")
    lines = [first_line, ", ".join(names[1:]), *addresses, with_links(" · ".join(filter(None, ways)))]
    return Markup('<p class="party">{}</p>').format(Markup("<br>").join(filter(None, lines)))


def keywords(_: Outline, element: Element, depth: int) -> list[Block]:
    """Return one set of keywords, with the name of its thesaurus."""
    thesaurus = _first(element, "keywordThesaurus")
    note = "" if thesaurus.lower() == "none" else thesaurus
    found = _texts(element, "keyword")
    return [Row("Keywords", [Tags(found, note)] if found else [])]


def annotation(outline: Outline, element: Element, depth: int) -> list[Block]:
    """Return a semantic annotation. One at the top of the document also names what it is about."""

    def term(name: str) -> Link:
        uri, named = _first(element, name), element.find(f"{{*}}{name}")
        return Link((named.get("label", "").strip() if named is not None else "") or uri, uri)

    if element.find("{*}valueURI") is None:
        return [Row("Annotation", outline.values(element, depth))]
    label = f"Annotation of {about}" if (about := element.get("references")) else "Annotations"
    return [Row(label, [Annotation(term("propertyURI"), term("valueURI"))])]


def place(outline: Outline, element: Element, depth: int) -> list[Block]:
    """Return a place and its bounding box, under the classes from which MetacatUI draws a map."""
    values: list[Block] = [with_links(text) for text in _texts(element, "geographicDescription")]
    sides = [f"{direction}BoundingCoordinate" for direction in _DIRECTIONS]
    css_class = ""
    if (box := element.find("{*}boundingCoordinates")) is not None:
        degrees = [_first(box, side) for side in sides]
        # MetacatUI puts these into an address without escaping them.
        is_numeric = all(each.lstrip("+-").replace(".", "", 1).isdigit() for each in degrees)
        css_class = "geographicCoverage" if is_numeric else ""
        coordinates = [
            Markup('<span class="{}" data-value="{}">{} {}°</span>').format(
                side, value if is_numeric else "", direction.capitalize(), value
            )
            for direction, side, value in zip(_DIRECTIONS, sides, degrees, strict=True)
            if value
        ]
        values += [Markup(", ").join(coordinates), *outline.rows(_other_than(box, *sides), depth)]
    values += outline.rows(_other_than(element, "geographicDescription", "boundingCoordinates"), depth)
    return [Row("Place", values, css_class)]


def period(outline: Outline, element: Element, depth: int) -> list[Block]:
    """Return dates and ranges of dates. A geological age keeps its nested rows."""
    if element.find(".//{*}alternativeTimeScale") is not None:
        return [Row("Time", outline.rows(element, depth))]
    ranges = [" to ".join(filter(None, map(text_of, each))) for each in element.iterfind("{*}rangeOfDates")]
    others = outline.rows(_other_than(element, "rangeOfDates", "singleDateTime"), depth)
    return [Row("Time", [*filter(None, ranges), *_texts(element, "singleDateTime"), *others])]


def taxa(outline: Outline, element: Element, depth: int) -> list[Block]:
    """Return a table with a row for each taxon that has none below it."""
    rows = list(_lowest_taxa(outline, element))
    headings = ["Taxon", "Common name", "Classification"]
    grid = [Grid.of_filled_columns("Taxa", headings, rows)] if rows else []
    return [*outline.rows(_other_than(element, "taxonomicClassification"), depth), *grid]


def _lowest_taxa(outline: Outline, coverage: Element) -> Iterator[list[list[Block]]]:
    waiting: list[tuple[Element, tuple[str, ...]]] = [
        (taxon, ()) for taxon in reversed(coverage.findall("{*}taxonomicClassification"))
    ]
    while waiting:
        taxon, above = waiting.pop()
        name = _first(taxon, "taxonRankValue")
        if below := taxon.findall("{*}taxonomicClassification"):
            waiting += [(each, (*above, name)) for each in reversed(below)]
        elif outline.has_room(1, sum(map(len, above))):
            rank = _first(taxon, "taxonRankName")
            ids = [f"{each.get('provider', '')} {text_of(each)}" for each in taxon.iterfind("{*}taxonId")]
            named = Markup('{} <span class="muted">{}</span>').format(name, rank)
            cells = (
                [named, *ids],
                [", ".join(_texts(taxon, "commonName"))],
                [" \u203a ".join(filter(None, above))],
            )
            yield [[text for text in cell if text] for cell in cells]


def bounds(_: Outline, element: Element, depth: int) -> list[Block]:
    """Return the least and the greatest value of a column."""
    words = {"minimum": ("at least", "above"), "maximum": ("at most", "below")}
    limits = [
        f"{words[local_name(limit)][limit.get('exclusive') == 'true']} {text_of(limit)}"
        for limit in element
        if local_name(limit) in words
    ]
    return [Row("Range", [", ".join(limits)] if limits else [])]


def code(_: Outline, element: Element, depth: int) -> list[Block]:
    """Return one of a column's codes, with its meaning."""
    meaning = " ".join(map(text_of, _other_than(element, "code")))
    return [Markup("<code>{}</code> {}").format(_first(element, "code"), meaning)]


def missing_value(outline: Outline, element: Element, depth: int) -> list[Block]:
    """Return a code that stands for no value, with its meaning."""
    return [Row("Missing", code(outline, element, depth))]


def columns(outline: Outline, element: Element, depth: int) -> list[Block]:
    """Return an entity's columns as a table."""
    rows = [_column(outline, each, depth) for each in element.iterfind("{*}attribute") if outline.has_room()]
    headings = ["Column", "Definition", "Type", "Unit", "Values"]
    return [Grid.of_filled_columns("Columns", headings, rows)] if rows else []


def _column(outline: Outline, attribute: Element, depth: int) -> list[list[Block]]:
    attribute = outline.resolved(attribute)
    name = _first(attribute, "attributeName")
    labels = [label for label in _texts(attribute, "attributeLabel") if label != name]
    scales = attribute.findall("{*}measurementScale/*")
    units = [text for scale in scales for text in _texts(scale, "unit")]
    meanings = ("attributeDefinition", "annotation")
    definition: list[Block] = [with_links(text) for text in _texts(attribute, "attributeDefinition")]
    for row in outline.rows(attribute.iterfind("{*}annotation"), depth):
        definition += row.values if isinstance(row, Row) else [row]
    shown = ("attributeName", "attributeLabel", "storageType", "measurementScale", *meanings)
    details = chain(*(_other_than(scale, "unit") for scale in scales), _other_than(attribute, *shown))
    kinds = dict.fromkeys([*map(local_name, scales), *_texts(attribute, "storageType")])
    return [
        [Markup("<code>{}</code>").format(name), *labels],
        definition,
        [", ".join(kinds)] if kinds else [],
        [*units],
        outline.rows(details, depth),
    ]
