"""This module reads the places and periods of a schema.org dataset, also in GeoSPARQL and OWL-Time."""

import re

from d1index.extract import geometry
from d1index.extract.json_ld.known_contexts import DCTERMS, GEOSPARQL
from d1index.extract.json_ld.nodes import Node, Value, values_of
from d1index.extract.periods import Period, period_fields
from d1index.extract.places import (
    Box,
    Shape,
    box_from_corners,
    place_fields,
    shape_from,
    shape_from_points,
    shape_in_either_order,
)
from d1index.extract.reading import Reading
from d1index.extract.standards.schema_org_page import Page, is_a, text_of
from d1index.model.fields import Fields, excerpt

_DCAT = "http://www.w3.org/ns/dcat#"
_TIME = "http://www.w3.org/2006/time#"


def _geosparql(*names: str) -> tuple[str, ...]:
    """Return the terms as IRIs, and as they come out when a document forgets to define their prefix."""
    return tuple(prefix + name for name in names for prefix in (GEOSPARQL, "geosparql:", "gsp:", "geo:", ""))


_HAS_GEOMETRY = (
    *_geosparql("hasGeometry", "hasDefaultGeometry", "hasBoundingBox"),
    *("http://www.w3.org/ns/locn#geometry", _DCAT + "bbox"),
)
_PLACES = ("spatialCoverage", "spatial", "contentLocation", "location", DCTERMS + "spatial")
_ENCODED = _geosparql("asWKT", "asGeoJSON")
_LIKE_WKT = r"[^\s,]++ [^\s,]++(?:,[^\s,]++ [^\s,]++){2,}+"
_POSITIONS = [_TIME + name for name in ("inXSDDateTimeStamp", "inXSDDateTime", "inXSDDate")]
_POSITIONS += [_TIME + "inXSDgYearMonth", _TIME + "inXSDgYear"]
_BEGINS = ("startDate", "startTime", _DCAT + "startDate", _TIME + "hasBeginning")
_ENDS = ("endDate", "endTime", _DCAT + "endDate", _TIME + "hasEnd")


def _strings(node: Value, *names: str) -> list[str]:
    return [value for value in values_of([node], *names) if isinstance(value, str)]


def location(reading: Reading) -> Fields:
    """The smallest box round every `box`, `polygon`, `line`, `circle`, `latitude` and `longitude`, WKT and
    GeoJSON, in `spatialCoverage`, `contentLocation`, `location`, their `geo`, and GeoSPARQL's `hasGeometry`.
    """
    page: Page = reading.root
    dataset = [page.dataset] if page.dataset else []
    places = values_of(dataset, *_PLACES)
    geometries = values_of(dataset + places, "geo", *_HAS_GEOMETRY)
    geometries += values_of(geometries, "geo", "geoMidpoint", *_HAS_GEOMETRY)
    boxes: list[Box] = []
    shapes: list[Shape] = []
    for value in places:
        _read_geometry(reading, value, boxes, shapes)
    for value in dict.fromkeys(geometries):
        if not _read_geometry(reading, value, boxes, shapes) and isinstance(value, str):
            boxes += box_from_corners(reading, value)
    return place_fields(reading, boxes, shapes)


def _read_geometry(reading: Reading, value: Value, boxes: list[Box], shapes: list[Shape]) -> bool:
    """Add the value's own coordinates, and return whether a string was in a form that holds some."""
    if isinstance(value, str):
        read = geometry.as_geojson if value.startswith("{") else geometry.as_wkt
        if is_encoded := value.startswith("{") or geometry.is_wkt(value):
            shapes.append(shape_from(reading, value, read))
        return is_encoded
    for name in ("box", "polygon", "line", "point", "circle", *_ENCODED):
        for text in _strings(value, name):
            if _read_geometry(reading, text, boxes, shapes):
                continue
            if name == "box":
                boxes += box_from_corners(reading, text)
            elif name in ("polygon", "line") and re.fullmatch(_LIKE_WKT, text):
                shapes.append(_path_in_doubt(reading, text))
            else:
                read = geometry.as_circle if name == "circle" else geometry.as_path
                shapes.append(shape_from(reading, text, geometry.as_wkt if name in _ENCODED else read))
    shapes.append(shape_from_points(reading, [(text_of(value, "latitude"), text_of(value, "longitude"))]))
    if (radius := text_of(value, "geoRadius")).replace(".", "", 1).isdigit():
        for middle in values_of([value], "geoMidpoint"):
            circle = f"{text_of(middle, 'latitude')} {text_of(middle, 'longitude')} {radius}"
            shapes.append(shape_from(reading, circle, geometry.as_circle))
    return True


def _path_in_doubt(reading: Reading, text: str) -> Shape:
    """Read a path that was copied out of WKT. Its publisher may have kept WKT's order of axes too."""
    readings = shape_in_either_order(reading, text, latitude_first=True)
    if len(set(readings)) > 1:
        reading.report(f"{excerpt(text, 60)} is punctuated as WKT, but was read with latitude first")
    return readings[:1]


def named_places(reading: Reading) -> list[str]:
    """All of `spatialCoverage` and `contentLocation` but coordinates. A `Place` gives its `name`."""
    names = []
    for place in reading.root.select("spatialCoverage|contentLocation"):
        if isinstance(place, Node):
            names.append(text_of(place, "name") or ("" if is_a(place, "Place") else place.iri))
        elif not geometry.is_wkt(place):
            names.append(place)
    return list(filter(None, names))


def coverage_in_time(reading: Reading) -> Fields:
    """The earliest begin and the latest end of `temporalCoverage`: dates, ISO 8601 intervals, and objects
    with `startDate` and `endDate` or OWL-Time's `hasBeginning` and `hasEnd`.
    """
    page: Page = reading.root
    dataset = [page.dataset] if page.dataset else []
    given = page.select("temporalCoverage") or values_of(
        dataset, "temporal", "datasetTimeInterval", DCTERMS + "temporal"
    )
    return period_fields(reading, [_period(reading, value) for value in given])


def _period(reading: Reading, value: Value) -> Period:
    if isinstance(value, str):
        return value, value
    begin, end = (_instant(values_of([value], *names)) for names in (_BEGINS, _ENDS))
    if begin or end:
        return begin, end
    if instant := text_of(value, *_POSITIONS, "value"):
        return instant, instant
    if value.properties or value.iri:
        name = text_of(value, "name", "description") or value.iri
        what = excerpt(name) if name else "a period"
        reading.report(f"{what} has no dates on the calendar, and was left out")
    return "", ""


def _instant(values: list[Value]) -> str:
    texts = (value if isinstance(value, str) else text_of(value, *_POSITIONS) for value in values)
    return next(filter(None, texts), "")
