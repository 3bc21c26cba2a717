"""Where each zone lies on the floor plan."""

import math
from collections.abc import Mapping

from tickmesh.hvac.building import Building

Place = tuple[float, float, float, float]
"""Left, top, width and height."""
_TILE = (10.0, 6.0)
_CELLS = [(1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (0, 0)]
"""The column and row of a zone that faces north, north-east and so on."""
_COLUMNS, _ROWS = [0, 9, 31, 40], [0, 6, 18, 24]


def by_facade(building: Building) -> dict[str, Place]:
    """A zone with windows lies on the side that it faces, and the others in the middle."""
    cells: dict[tuple[int, int], dict[str, float]] = {}
    for name, zone in building.zones.items():
        cells.setdefault(_CELLS[round(zone.facing / 45) % 8] if zone.window else (1, 1), {})[name] = zone.area
    found: dict[str, Place] = {}
    for (column, row), areas in cells.items():
        left, room = float(_COLUMNS[column]), _COLUMNS[column + 1] - _COLUMNS[column]
        for name, area in areas.items():
            width = room * (area / sum(areas.values()) + 1 / len(areas)) / 2  # a small zone has a label too
            found[name] = (round(left, 2), _ROWS[row], round(width, 2), _ROWS[row + 1] - _ROWS[row])
            left += width
    return found


def completed(given: Mapping[str, Place | None]) -> dict[str, Place]:
    """Zones without a place are tiled below the others."""
    places = {name: place for name, place in given.items() if place}
    rest = [name for name in given if name not in places]
    columns = max(4, math.ceil(math.sqrt(len(rest))))
    scale = max((left + width for left, _, width, _ in places.values()), default=1.0) / (columns * _TILE[0])
    below = max((top + height for _, top, _, height in places.values()), default=0.0)
    width, height = _TILE[0] * scale, _TILE[1] * scale
    for number, name in enumerate(rest):
        places[name] = (number % columns * width, below + number // columns * height, width, height)
    return places
