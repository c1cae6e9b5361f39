"""`trajectory`: polynomials in time, from positions or angles, and the corrections of stations' clocks."""

from estimation.kinds.shared.kind import Example, Kind
from estimation.kinds.shared.needs import ANY_AXIS, DIRECTIONS, POSITIONS, Needs
from estimation.kinds.shared.truth import with_truth
from estimation.kinds.trajectory.figures import figures
from estimation.kinds.trajectory.params import TrajectoryParams
from estimation.kinds.trajectory.run import run
from estimation.kinds.trajectory.wording import LAYOUTS
from estimation.simulation.examples import fireball, rocket_flight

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
