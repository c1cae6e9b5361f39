"""`trajectory`: polynomials in time, from positions or angles, and the corrections of stations' clocks."""

from webapp.kinds.base import Kind
from webapp.kinds.trajectory.example import fireball
from webapp.kinds.trajectory.figures import figures
from webapp.kinds.trajectory.params import TrajectoryParams
from webapp.kinds.trajectory.run import run
from webapp.kinds.trajectory.wording import LAYOUTS

KIND = Kind(
    name="trajectory",
    title="Trajectory",
    question="What smooth path did a target follow, how fast, and how wrong are the stations' clocks?",
    params=TrajectoryParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    target_table="fits",
    example_title="Simulated fireball",
    example=fireball,
)
