"""`fusion`: a tracker for each sensor and a fused one, and whether the sensors agree."""

from webapp.kinds.base import Example, Kind
from webapp.kinds.fusion.figures import figures
from webapp.kinds.fusion.run import FusionParams, run
from webapp.kinds.fusion.wording import LAYOUTS
from webapp.kinds.needs import POSITIONS, Needs
from webapp.kinds.truth import with_truth
from webapp.simulation.examples import turning_aircraft

KIND = with_truth(
    Kind(
        name="fusion",
        title="Fusion",
        question="Where did manoeuvring targets go, by each sensor and by all together, and do the sensors "
        "agree?",
        params=FusionParams,
        run=run,
        figures=figures,
        layouts=LAYOUTS,
        target_table="consistency",
        needs=Needs("positions, or ranges and azimuths, from two or more sensors", POSITIONS, 2),
        example_title="Simulated turning aircraft",
        example=lambda: Example({}, turning_aircraft()),
    )
)
