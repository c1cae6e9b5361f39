"""Ellipses as rings of longitude and latitude, whose edges a map draws straight."""

import math

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.geometry import geodesy

# Near a pole, an edge that spans more degrees of longitude than this strays from the ellipse.
_WIDEST = 2.0
# An edge through the pole itself spans 180° however short it is.
_MOST_HALVINGS = 30


def rings(centres: FloatArray, outlines: FloatArray) -> list[FloatArray]:
    """Closed and anticlockwise, with longitudes that do not jump at 180°.

    `centres` are geodetic, and each of the `outlines` is closed, in metres east and north of its centre.
    """
    one, other = (outlines[:, index] - outlines[:, 0] for index in (1, 2))
    clockwise = one[:, 0] * other[:, 1] < one[:, 1] * other[:, 0]
    points = np.where(clockwise[:, None, None], outlines[:, ::-1], outlines).reshape(-1, 2)
    owner = np.repeat(np.arange(len(centres)), outlines.shape[1])
    places = _placed(centres[owner], points)
    for _ in range(_MOST_HALVINGS):
        wide = np.flatnonzero((np.abs(_wrapped(np.diff(places[:, 0]))) > _WIDEST) & (np.diff(owner) == 0))
        if not len(wide):
            break
        middles = (points[wide] + points[wide + 1]) / 2
        places = np.insert(places, wide + 1, _placed(centres[owner[wide]], middles), axis=0)
        points, owner = np.insert(points, wide + 1, middles, axis=0), np.insert(owner, wide + 1, owner[wide])
    parts = np.split(places, np.flatnonzero(np.diff(owner)) + 1)
    return [_closed(part, lon) for part, lon in zip(parts, np.degrees(centres[:, 1]), strict=True)]


def _placed(centres: FloatArray, points: FloatArray) -> FloatArray:
    return np.degrees(geodesy.Chart(centres).unproject(points)[:, 1::-1])


def _wrapped(degrees: FloatArray) -> FloatArray:
    return (degrees + 180) % 360 - 180


def _closed(ring: FloatArray, near: float) -> FloatArray:
    ring[:, 0] = np.unwrap(near + _wrapped(ring[:, 0] - near), period=360)
    if abs(turn := ring[-1, 0] - ring[0, 0]) < 180:
        return np.vstack([ring[:-1], ring[0]])
    # Turning the map half round makes a south polar ring a north polar one.
    return math.copysign(1, turn) * _over_the_north_pole(math.copysign(1, turn) * ring)


def _over_the_north_pole(ring: FloatArray) -> FloatArray:
    """A ring that goes once round eastward: from −180° to 180°, and back along the top of the map."""
    ring[:, 0] -= 360 * math.ceil((ring[0, 0] - 180) / 360)
    past = 1 + int(np.argmax(np.append(ring[1:-1, 0] > 180, True)))
    lat = np.interp(180, *ring[past - 1 : past + 1].T)
    # In steps, since a globe would join 180° to −180° the short way.
    top = [[lon, 90] for lon in range(180, -181, -90)]
    return np.vstack([[-180, lat], ring[past:-1] - [360, 0], ring[:past], [180, lat], top, [-180, lat]])
