"""This module turns the places that a record covers into four bounds, and a geohash for each place."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

from d1index.extract import geometry
from d1index.extract.geometry import Bounds, as_degrees_east, as_latitude, wrapped
from d1index.extract.paths import BLANKS, Element, Paths, value_of
from d1index.extract.reading import Reading
from d1index.extract.rules import Rule, summary
from d1index.model.fields import Fields, excerpt

BOUNDS = ("northBoundCoord", "southBoundCoord", "eastBoundCoord", "westBoundCoord")
GEOHASHES = tuple(f"geohash_{length}" for length in range(1, 10))
PLACE_FIELDS = (*BOUNDS, *GEOHASHES)

# North, south, east and west as written, with "" for one that is missing.
Box = Sequence[str]
# The box round a point, line or polygon. Where the order of its axes is in doubt there is one for each
# reading, the likelier first. A faulty shape has none.
Shape = Sequence[Bounds]

_PLAIN_BOX = re.compile(" ".join([r"-?[0-9]+(?:\.[0-9]*)?"] * 4))
# A belt round the Earth that is less than this many degrees high, with a gap as small, is suspect.
_THIN = 45
_BASE_32 = "0123456789bcdefghjkmnpqrstuvwxyz"
_LETTER_PAIRS = [one + other for one in _BASE_32 for other in _BASE_32]
_CONVERTERS = (as_latitude, as_latitude, as_degrees_east, as_degrees_east)


def geohash(latitude: float, longitude: float) -> str:
    """Return the nine-letter geohash. A point on a boundary belongs to the upper cell."""
    row = min(math.floor(latitude / 90 * 2**21) + 2**21, 2**22 - 1)
    column = min(math.floor(longitude / 180 * 2**22) + 2**22, 2**23 - 1)
    # Binary digits read in base 4 are spread out, with a gap for each bit of the other number.
    bits = int(f"{column:b}", 4) | int(f"{row:b}", 4) << 1
    pairs = _LETTER_PAIRS
    return (
        _BASE_32[bits >> 40]
        + pairs[bits >> 30 & 1023]
        + pairs[bits >> 20 & 1023]
        + pairs[bits >> 10 & 1023]
        + pairs[bits & 1023]
    )


def _centre_hash(north: float, south: float, east: float, west: float) -> str:
    while east < west:
        east += 360
    middle = (west + east) / 2
    return geohash((south + north) / 2, middle - 360 if middle > 180 else middle)


def place_fields(reading: Reading, boxes: Iterable[Box], shapes: Sequence[Shape] = ()) -> Fields:
    """Return the smallest box round all the places, and the geohashes of the middle of each.

    A shape inside the stated boxes only adds detail to them, and is no place of its own. A faulty box is
    reported, and gives what bounds it has only if there is no sound place.
    """
    places: list[Bounds] = []
    hashes: list[str] = []
    partial: Fields = {}
    for box in boxes:
        # Nearly every box is four plain numbers, which one look settles.
        if _PLAIN_BOX.fullmatch(" ".join(box)):
            north, south, east, west = map(float, box)
            if -90 <= south <= north <= 90 and -180 <= west <= east <= 180:
                places.append((north, south, east, west))
                hashes.append(geohash((south + north) / 2, (west + east) / 2))
                continue
        bounds = _checked_bounds(reading, box)
        if len(bounds) < 4 or bounds["southBoundCoord"] > bounds["northBoundCoord"]:
            partial = partial or {name: wrapped(degrees) for name, degrees in bounds.items()}
            continue
        north, south, east, west = bounds.values()
        hashes.append(_centre_hash(north, south, east, west))
        # From 0 to 360 is all the way round, not a line.
        east, west = (180.0, -180.0) if east - west >= 360 else (wrapped(east), wrapped(west))
        places.append((north, south, east, west))
    for place in _beyond(places, shapes) if shapes else ():
        places.append(place)
        hashes.append(_centre_hash(*place))
    if not places:
        return partial
    fields: Fields = dict(zip(BOUNDS, geometry.smallest_box(places), strict=True))
    for length, name in enumerate(GEOHASHES, start=1):
        fields[name] = [whole[:length] for whole in hashes]
    return fields


def _checked_bounds(reading: Reading, box: Box) -> dict[str, float]:
    """Return those of the box's bounds that are sound, having reported what is wrong with it."""
    bounds = {
        name: degrees
        for name, text, converter in zip(BOUNDS, box, _CONVERTERS, strict=True)
        if text and (degrees := reading.convert(text, converter, name)) is not None
    }
    if any(box) and not all(box):
        reading.report("is missing from a box, which therefore has no geohash", BOUNDS[box.index("")])
    elif len(bounds) == 4 and (south := bounds[BOUNDS[1]]) > (north := bounds[BOUNDS[0]]):
        reading.report(f"{south} is north of the box's northern bound, {north}", "southBoundCoord")
    elif len(bounds) == 4 and 0 < bounds[BOUNDS[3]] - bounds[BOUNDS[2]] < _THIN and north - south < _THIN:
        reading.report(
            f"{box[3]} is east of the box's eastern bound, {box[2]}, so the box goes nearly round the Earth. "
            "The two may be swapped",
            "westBoundCoord",
        )
    return bounds


def _beyond(stated: list[Bounds], shapes: Iterable[Shape]) -> list[Bounds]:
    """Return the distinct shapes that reach outside the stated boxes. Those settle a doubt about axes."""
    readable = [shape for shape in shapes if shape]
    if not (stated and readable):
        return list(dict.fromkeys(shape[0] for shape in readable))
    whole = geometry.smallest_box(stated)
    chosen = (next((box for box in shape if geometry.overlaps(whole, box)), shape[0]) for shape in readable)
    return [box for box in dict.fromkeys(chosen) if not geometry.contains(whole, box)]


def box_from(sides: Paths, element: Element) -> Box:
    """Return the first value of each of four paths."""
    return [value_of(found[0]) if found else "" for found in sides.find(element)]


def box_from_corners(reading: Reading, text: str) -> list[Box]:
    """Read `south west north east`, or a point as `latitude longitude`. Commas count as spaces."""
    return reading.convert(text, _corners, BOUNDS[0]) or []


def _corners(text: str) -> list[Box]:
    numbers = geometry.numbers_in(text)
    if len(numbers) not in (2, 4):
        raise ValueError("is neither a box (south west north east) nor a point (latitude longitude)")
    south, west, north, east = numbers if len(numbers) == 4 else numbers * 2
    return [(north, south, east, west)]


def shape_from(reading: Reading, text: str, read: Callable[[str], Bounds]) -> Shape:
    """Return the shape that one of `geometry`'s readers finds in the text, or report why there is none."""
    box = reading.convert(text, read, BOUNDS[0]) if text else None
    return [box] if box else []


def shape_from_points(reading: Reading, points: Iterable[Sequence[str]]) -> Shape:
    """Return the shape of (latitude, longitude) points as written. Empty ones are passed over."""
    text = " ".join(number.replace(",", ";") or "?" for point in points if any(point) for number in point)
    return shape_from(reading, text, geometry.as_path)


def shape_in_either_order(reading: Reading, text: str, *, latitude_first: bool, dimensions: int = 2) -> Shape:
    """Return the shape of a row of numbers that is written in both orders, the likelier being given."""
    readings, faults = [], []
    for order in (latitude_first, not latitude_first) if text else ():
        try:
            points = geometry.as_points(
                geometry.numbers_in(text), latitude_first=order, dimensions=dimensions
            )
            readings.append(geometry.box_round_flat_path(points))
        except ValueError as reason:
            faults.append(reason)
    if faults and not readings:
        reading.report(f"{excerpt(text)} {faults[0]}", BOUNDS[0])
    return readings


def boxes(
    path: str,
    sides: tuple[str, str, str, str],
    outlines: str = "",
    read_outline: Callable[[Reading, Element], list[Shape]] | None = None,
) -> Rule:
    """Return the rule for boxes with a child for each of their `sides`: north, south, east and west.

    `outlines` is the path of the standard's polygons, which `read_outline` reads.
    """
    sides_of = Paths(*sides)

    def box_in(element: Element) -> Box:
        # Most boxes are four plain elements, and a record may have thousands. This spares them `Paths`.
        texts = {child.tag: child.text for child in element[::-1]}
        box = [(texts.get(side) or "").strip(BLANKS) for side in sides]
        return box if all(box) else box_from(sides_of, element)

    def read(reading: Reading, elements: list[Element], polygons: Sequence[Element] = ()) -> Fields:
        shapes = [shape for polygon in polygons if read_outline for shape in read_outline(reading, polygon)]
        return place_fields(reading, map(box_in, elements), shapes)

    about = "The smallest box round all, from `{}`, `{}`, `{}` and `{}`.".format(*sides)
    if read_outline:
        return Rule((path, outlines), read, f"{about} {summary(read_outline)}")
    return Rule((path,), read, about)


def rings(point: str, latitude: str, longitude: str, row: str) -> Callable[[Reading, Element], list[Shape]]:
    """Return a reader of the rings of EML and FGDC: `point` elements, or one `row` with longitude first."""
    parts_of, numbers_of = Paths(point, row), Paths(latitude, longitude)

    def read(reading: Reading, ring: Element) -> list[Shape]:
        points, rows = parts_of.find(ring)
        shapes = [shape_in_either_order(reading, value_of(each), latitude_first=False) for each in rows]
        return [*shapes, shape_from_points(reading, [box_from(numbers_of, each) for each in points])]

    read.__doc__ = f"A ring is made of `{point}`, or of the pairs in `{row}`."
    return read
