"""`trajectory`: polynomials in time, from positions or angles, and the corrections of stations' clocks."""

from webapp.kinds.base import Example, Kind
from webapp.kinds.needs import ANY_AXIS, DIRECTIONS, POSITIONS, Needs
from webapp.kinds.trajectory.figures import figures
from webapp.kinds.trajectory.params import TrajectoryParams
from webapp.kinds.trajectory.run import run
from webapp.kinds.trajectory.wording import LAYOUTS
from webapp.kinds.truth import with_truth
from webapp.simulation.examples import fireball, rocket_flight

KIND = with_truth(
    Kind(
        name="trajectory",
        title="Trajectory",
        question="What smooth path did a target follow, how fast, and how wrong are the stations' clocks?",
        params=TrajectoryParams,
        run=run,
        figures=figures,
        layouts=LAYOUTS,
        target_table="fits",
        needs=Needs("positions on one to three axes, or angles", (*ANY_AXIS, *POSITIONS, *DIRECTIONS)),
        template=rocket_flight,
        example_title="Simulated fireball",
        example=lambda: Example({"clock_reference": "North", "predict": [6.5, 7]}, fireball()),
    )
)
