"""Three simulated radars and a dozen flights. One radar points 0.3° off, and another reads 80 m long."""

import numpy as np

from webapp.kinds.base import Example
from webapp.kinds.radar_example import Flight, Radar, plotted

RADARS = [
    Radar("Coast", 52.3, 4.0, 4.0),
    Radar("Heath", 52.2, 6.1, 5.0, azimuth_bias=0.3),
    Radar("Hill", 51.2, 5.2, 4.6, range_bias=80.0),
]


def radar_calibration() -> Example:
    rng = np.random.default_rng(7)
    flights = [
        Flight(
            f"Flight {number + 1}",
            rng.uniform(-9e4, 9e4),
            rng.uniform(-7e4, 7e4),
            rng.uniform(0, 360),
            1.5 * (number % 3 - 1),
            60.0 * number,
        )
        for number in range(12)
    ]
    return plotted(RADARS, flights, {"terms": ["azimuth", "range"]})
