"""`fusion`: a tracker for each sensor and a fused one, and whether the sensors agree."""

from webapp.kinds.base import Example, Kind
from webapp.kinds.fusion.figures import figures
from webapp.kinds.fusion.run import FusionParams, run
from webapp.kinds.fusion.wording import LAYOUTS
from webapp.kinds.radar_example import Flight, Radar, plotted


def turning_aircraft() -> Example:
    """One simulated aircraft that turns at 2°/s between two sound radars."""
    radars = [Radar("West", 52.2, 4.2, 4.0), Radar("South", 51.4, 5.3, 5.0)]
    return plotted(radars, [Flight("Aircraft", -25e3, 5e3, 80, turn_rate=2, duration=400)], {})


KIND = Kind(
    name="fusion",
    title="Fusion",
    question="Where did manoeuvring targets go, by each sensor and by all together, and do the sensors "
    "agree?",
    params=FusionParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    target_table="consistency",
    example_title="Simulated turning aircraft",
    example=turning_aircraft,
)
