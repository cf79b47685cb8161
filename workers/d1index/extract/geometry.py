"""This module finds the box round coordinates, WKT, GeoJSON, circles and other boxes.

A function that reads text raises `ValueError`, with the reason, if the text is not a place on Earth.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

# North, south, east and west, in degrees. A box whose west is greater crosses the antimeridian.
Bounds = tuple[float, float, float, float]
# Latitude and longitude, in degrees.
Point = tuple[float, float]

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?[dDfF]?")
_WKT = (
    r"(?is)\s*(?:<([^>]*)>|SRID=(\d+);)?\s*"
    r"((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION|ENVELOPE)\s*(?:ZM?|M)?\s*(\(.*)"
)
# WGS 84, and the European and American datums that are within metres of it.
_DEGREES = r"(?i)CRS:?8[34]|WGS[ _]?84|\b(?:4326|4979|4258|4269|4283|4617)\b"
# A computed extent may pass a pole or the antimeridian by this many degrees, about ten centimetres.
_ROUNDING = 1e-6
_METRES_IN_A_DEGREE = 111_195


def _degrees(text: str) -> float:
    if not _NUMBER.fullmatch(text) and not _NUMBER.fullmatch(text := text.strip().replace("\u2212", "-")):
        raise ValueError("is not a number of degrees, such as -119.25")
    return float(text.rstrip("dDfF"))


def as_latitude(text: str) -> float:
    """Return the degrees north."""
    if not -90 - _ROUNDING <= (degrees := _degrees(text)) <= 90 + _ROUNDING:
        raise ValueError("is not a latitude from -90 to 90")
    return min(max(degrees, -90.0), 90.0)


def as_degrees_east(text: str) -> float:
    """Return the degrees east as written, which may count on to 360."""
    if not -180 - _ROUNDING <= (degrees := _degrees(text)) <= 360 + _ROUNDING:
        raise ValueError("is not a longitude from -180 to 360")
    return 180.0 if 0 < degrees - 180 <= _ROUNDING else min(max(degrees, -180.0), 360.0)


def wrapped(longitude: float) -> float:
    """Return the same meridian as a longitude from -180 to 180."""
    if -180 <= longitude <= 180:
        return longitude
    return round(longitude - 360 * round(longitude / 360), 12)


def as_longitude(text: str) -> float:
    """Return the degrees east, from -180 to 180."""
    return wrapped(as_degrees_east(text))


def _stretches(box: Bounds) -> list[tuple[float, float]]:
    """Return the box's longitudes as (west, east), in two parts if it crosses the antimeridian."""
    _, _, east, west = box
    return [(west, east)] if west <= east else [(west, 180.0), (-180.0, east)]


def smallest_box(boxes: Sequence[Bounds]) -> Bounds:
    """Return the smallest box round the boxes: the one that leaves out the widest empty run of longitudes."""
    if len(boxes) == 1:
        return boxes[0]
    stretches = sorted([stretch for box in boxes for stretch in _stretches(box)])
    west, east = stretches[0][0], max(end for _, end in stretches)
    widest_gap, reached = 360 - (east - west), west
    for start, end in stretches:
        if start - reached > widest_gap:
            widest_gap, west, east = start - reached, start, reached
        if end > reached:
            reached = end
    return max(box[0] for box in boxes), min(box[1] for box in boxes), east, west


def contains(outer: Bounds, inner: Bounds) -> bool:
    """Return whether all of one box lies in another."""
    return (outer[1] <= inner[1] and inner[0] <= outer[0]) and all(
        any(west <= start and end <= east for west, east in _stretches(outer))
        for start, end in _stretches(inner)
    )


def overlaps(one: Bounds, other: Bounds) -> bool:
    """Return whether two boxes have a point in common."""
    return (one[1] <= other[0] and other[1] <= one[0]) and any(
        west <= end and start <= east for west, east in _stretches(one) for start, end in _stretches(other)
    )


def box_round_path(points: Sequence[Point]) -> Bounds:
    """Return the box round a point, a line or a polygon's ring. An edge goes the short way round.

    The exception is a ring from -179 to 179 that would become a tall sliver: it means nearly all the Earth.
    """
    north, south, east, west = short_way = _box_the_short_way(points)
    is_sliver = east < west and north - south > max(4 * (east - west + 360), 10) and points[0] == points[-1]
    return _box_on_a_flat_map(points) if is_sliver else short_way


def _box_the_short_way(points: Sequence[Point]) -> Bounds:
    if not points:
        raise ValueError("has no coordinates")
    latitudes, longitudes = [point[0] for point in points], [points[0][1]]
    turns = 0
    for (_, previous), (_, longitude) in pairwise(points):
        # An edge from -180 to 180 is meant to go all the way round.
        if abs(longitude - previous) != 360:
            turns -= round((longitude - previous) / 360)
        longitudes.append(longitude + 360 * turns)
    west, east = min(longitudes), max(longitudes)
    if east - west >= 360:
        west, east = -180.0, 180.0
    return max(latitudes), min(latitudes), wrapped(east), wrapped(west)


def box_round_flat_path(points: Sequence[Point]) -> Bounds:
    """Return the box round a path whose edges are straight on a flat map, as those of WKT and GeoJSON are.

    So -100 to 100 is 200 degrees wide. People still write 170 to -170 for a place on the antimeridian,
    which is taken as meant where that gives a box at most 90 degrees wide.
    """
    _, _, east, west = short_way = box_round_path(points)
    touches_the_edge = any(abs(longitude) == 180 for _, longitude in points)
    return short_way if 0 < (east - west) % 360 <= 90 and not touches_the_edge else _box_on_a_flat_map(points)


def _box_on_a_flat_map(points: Sequence[Point]) -> Bounds:
    latitudes, longitudes = zip(*points, strict=True)
    west, east = min(longitudes), max(longitudes)
    if east - west >= 360:
        west, east = -180.0, 180.0
    return max(latitudes), min(latitudes), wrapped(east), wrapped(west)


def as_points(numbers: Sequence[str], *, latitude_first: bool, dimensions: int = 2) -> list[Point]:
    """Return the points in a row of numbers. A third dimension is dropped."""
    if not numbers or len(numbers) % dimensions:
        raise ValueError("is not a list of whole points")
    pairs: Iterable[tuple[str, str]] = zip(numbers[::dimensions], numbers[1::dimensions], strict=True)
    points = []
    for pair in pairs:
        latitude, longitude = pair if latitude_first else pair[::-1]
        try:
            points.append((as_latitude(latitude), as_degrees_east(longitude)))
        except ValueError as reason:
            raise ValueError(f"has the point {' '.join(pair)[:60]}, where one number {reason}") from None
    return points


def numbers_in(text: str) -> list[str]:
    """Return the numbers of a text in which spaces or commas part them."""
    words = text.split()
    # No degree has four digits, so "-50,2333 12,5" has decimal commas.
    if "." not in text and re.search(r",\d{4}", text) and all(word.count(",") <= 1 for word in words):
        return [word.rstrip(",").replace(",", ".") for word in words]
    return text.replace(",", " ").split()


def as_path(text: str) -> Bounds:
    """Return the box round `latitude longitude` pairs."""
    return box_round_path(as_points(numbers_in(text), latitude_first=True))


def as_circle(text: str) -> Bounds:
    """Return the box round `latitude longitude radius`, with the radius in metres."""
    numbers = numbers_in(text)
    if len(numbers) != 3 or not _NUMBER.fullmatch(numbers[2]) or numbers[2].startswith("-"):
        raise ValueError("is not a circle (latitude longitude radius in metres)")
    [(latitude, longitude)] = as_points(numbers[:2], latitude_first=True)
    radius = _degrees(numbers[2]) / _METRES_IN_A_DEGREE
    north, south = round(min(latitude + radius, 90.0), 6), round(max(latitude - radius, -90.0), 6)
    if abs(latitude) + radius >= 90:
        return north, south, 180.0, -180.0
    reach = math.degrees(math.asin(math.sin(math.radians(radius)) / math.cos(math.radians(latitude))))
    return north, south, wrapped(round(longitude + reach, 6)), wrapped(round(longitude - reach, 6))


def is_latitude_first(system: str) -> bool | None:
    """Return the order of axes in a named coordinate system, or None where practice differs."""
    if not system.strip():
        return None
    if not re.search(_DEGREES, system):
        raise ValueError(f"is in {system[:100]}, which is not a system of degrees that we know")
    if re.search(r"(?i)CRS:?8[34]", system):
        return False
    return True if re.search(r"(?i)urn:|/def/crs/", system) else None


def is_wkt(text: str) -> bool:
    """Return whether the text sets out to be a geometry in Well-Known Text."""
    return bool(re.match(_WKT, text))


def as_wkt(text: str) -> Bounds:
    """Return the box round a WKT geometry. Longitude comes first, unless a named system says otherwise."""
    wkt = re.match(_WKT, text)
    if not wkt:
        raise ValueError("is not a geometry in Well-Known Text")
    latitude_first = bool(is_latitude_first(wkt[1] or wkt[2] or ""))
    if wkt[3].upper() == "ENVELOPE":
        sides = numbers_in(wkt[4].strip("() \n\t"))
        if len(sides) != 4:
            raise ValueError("is not an envelope (west, east, north, south)")
        (south, west), (north, east) = as_points([sides[i] for i in (3, 0, 2, 1)], latitude_first=True)
        return max(north, south), min(north, south), wrapped(east), wrapped(west)
    boxes: list[Bounds] = []
    for is_several_points, part in re.findall(r"(?i)(MULTIPOINT[ZM\s]*+)?\(([^()]*+)\)", wkt[3] + wkt[4]):
        numbers = [number for point in part.split(",") for number in [*point.split(), "", ""][:2]]
        points = as_points(numbers, latitude_first=latitude_first)
        boxes += map(box_round_flat_path, [[point] for point in points] if is_several_points else [points])
    if not boxes:
        raise ValueError("has no coordinates")
    return smallest_box(boxes)


def as_geojson(text: str) -> Bounds:
    """Return the box round a GeoJSON geometry or feature."""
    try:
        paths = list(_geojson_paths(json.loads(text, parse_int=str, parse_float=str)))
    except (json.JSONDecodeError, RecursionError, TypeError):
        paths = []
    if not paths:
        raise ValueError("is not a geometry in GeoJSON")
    return smallest_box([box_round_flat_path(as_points(path, latitude_first=False)) for path in paths])


def _geojson_paths(value: Any) -> Iterator[list[str]]:
    if isinstance(value, dict):
        for key in ("features", "geometry", "geometries", "coordinates"):
            yield from _geojson_paths(value.get(key))
    elif isinstance(value, list) and value:
        if isinstance(value[0], str):
            yield [str(number) for number in value[:2]]
        elif isinstance(value[0], list) and value[0] and isinstance(value[0][0], str):
            yield [str(number) for point in value for number in point[:2]]
        else:
            for item in value:
                yield from _geojson_paths(item)
