"""Positions on a plane."""

import re

import numpy as np

from crabbayes.errors import InputError, unknown
from crabbayes.formats.records import Records
from crabbayes.stock.base import Array

EARTH_KM = 6371.0
COORDINATES = ("degrees", "projected")
_LONGITUDE, _LATITUDE = (
    re.compile(rf"(?<![a-z])({names})(?![a-z])", re.IGNORECASE)
    for names in (r"[a-z]*longitude|long?(dd)?|lng", r"[a-z]*latitude|lat(dd)?")
)


def equal_area(degrees: Array) -> Array:
    """Lambert's azimuthal projection about the points' centre, in km.

    It has no zones and no seam at 180°, and keeps distances to 0.3% within 1,000 km.
    """
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    up = points.mean(axis=0) / np.linalg.norm(points.mean(axis=0))
    east = np.array([-up[1], up[0], 0]) / np.hypot(*up[:2])
    stretch = EARTH_KM * np.sqrt(2 / (1 + points @ up))
    return stretch[:, None] * np.column_stack([points @ east, points @ np.cross(up, east)])


def positions(
    tables: list[tuple[Records, str, str]], coordinates: str | None, notes: list[str]
) -> tuple[list[Array], bool]:
    """Each table's x and y on one plane, and whether they were degrees."""
    if coordinates not in (None, *COORDINATES):
        raise InputError(unknown("coordinates", str(coordinates), COORDINATES))
    given = [np.column_stack([table.numbers(x), table.numbers(y)]) for table, x, y in tables]
    every, (_, x, y) = np.concatenate(given), tables[0]
    if _LATITUDE.search(x) and _LONGITUDE.search(y):
        raise InputError(f"x is the longitude and y the latitude; swap {x} and {y}")
    if coordinates is None:
        is_named = _LONGITUDE.search(x) and _LATITUDE.search(y)
        east, north = np.abs(every).T
        could_be = east.max() <= 360 and north.max() <= 90
        # Any longitude of the North Pacific, and few coordinates in km.
        coordinates = "degrees" if is_named or (could_be and east.min() > 100) else "projected"
        if could_be and not is_named:
            notes.append(
                f"{x} and {y} are taken as {coordinates}. If they are not, set coordinates."
            )
    if coordinates == "projected":
        return given, False
    for (table, x, y), own in zip(tables, given, strict=True):
        table.require(np.abs(own[:, 0]) <= 360, x, "a longitude in degrees")
        table.require(np.abs(own[:, 1]) <= 90, y, "a latitude in degrees")
    return np.split(equal_area(every), np.cumsum([len(own) for own in given])[:-1]), True
