"""This module reads the periods and geometries of GML, which ISO records use for their extents."""

from d1index.extract import geometry
from d1index.extract.paths import Element, Paths, deep_texts, local_name, value_of, values_of
from d1index.extract.periods import OPEN, Period, period_fields
from d1index.extract.places import Shape, shape_from, shape_in_either_order
from d1index.extract.reading import Reading
from d1index.model.fields import Fields, excerpt

_TIMES = Paths(
    "beginPosition | begin/*/timePosition", "endPosition | end/*/timePosition", "timePosition", "duration"
)
_NUMBERS = ("{*}posList", "{*}pos", "{*}coordinates", "{*}lowerCorner", "{*}upperCorner")


def coverage_in_time(reading: Reading, times: list[Element]) -> Fields:
    """The earliest begin and the latest end, of each `TimePeriod` and `TimeInstant`. An end whose
    `indeterminatePosition` is `now` is open.
    """
    found: list[Period] = []
    for time in times:
        begins, ends, instants, durations = _TIMES.find(time)
        found += [(text, text) for text in values_of(instants)]
        begin, end = _position(begins), _position(ends)
        if begin or end:
            found.append((begin, end or "".join(values_of(durations)[:1])))
        elif not (instants or begins or ends) and (texts := deep_texts([time])):
            reading.report(f"{excerpt(' '.join(texts))} is not on the calendar, and was left out")
    return period_fields(reading, found)


def _position(elements: list[Element]) -> str:
    for element in elements:
        if text := value_of(element):
            return text
        if element.get("indeterminatePosition") == "now":
            return OPEN
    return ""


def shapes(reading: Reading, holder: Element) -> list[Shape]:
    """A polygon, line or point in GML is read in the order of axes that its `srsName` gives."""
    rows: dict[Element | None, list[Element]] = {}
    for element in holder.iter(*_NUMBERS):
        rows.setdefault(element.getparent(), []).append(element)
    return [_shape(reading, elements) for elements in rows.values()]


def _shape(reading: Reading, elements: list[Element]) -> Shape:
    text, kind = " ".join(values_of(elements)), local_name(elements[0])
    if kind == "posList":
        dimensions = 3 if _inherited(elements[0], "srsDimension") == "3" else 2
    else:
        first_point = text.partition(" ")[0] if kind == "coordinates" else value_of(elements[0])
        dimensions = 3 if len(geometry.numbers_in(first_point)) == 3 else 2
    try:
        latitude_first = geometry.is_latitude_first(_inherited(elements[0], "srsName"))
    except ValueError as reason:
        reading.report(f"{excerpt(text, 60)} {reason}")
        return []
    if latitude_first is None:
        # GML 2's `coordinates` have longitude first, and GML 3's positions follow EPSG's order.
        return shape_in_either_order(
            reading, text, latitude_first=kind != "coordinates", dimensions=dimensions
        )

    def read(text: str) -> geometry.Bounds:
        points = geometry.as_points(
            geometry.numbers_in(text), latitude_first=latitude_first, dimensions=dimensions
        )
        is_envelope = kind == "lowerCorner"
        return (geometry.box_round_flat_path if is_envelope else geometry.box_round_path)(points)

    return shape_from(reading, text, read)


def _inherited(element: Element, attribute: str) -> str:
    values = (each.get(attribute) for each in (element, *element.iterancestors()))
    return next(filter(None, values), "")
