"""`track`: steady motion, with its speed, heading and ellipses."""

from webapp.kinds.base import Example, Kind
from webapp.kinds.needs import POSITIONS, Needs
from webapp.kinds.params import DataParams
from webapp.kinds.track.figures import figures
from webapp.kinds.track.run import run
from webapp.kinds.track.wording import LAYOUTS
from webapp.kinds.truth import with_truth
from webapp.simulation.examples import overflight


class TrackParams(DataParams):
    """Fit a steady course and speed to each target."""


KIND = with_truth(
    Kind(
        name="track",
        title="Track",
        question="Where is a steadily moving target, how fast is it going, and on what heading?",
        params=TrackParams,
        run=run,
        figures=figures,
        layouts=LAYOUTS,
        target_table="tracks",
        needs=Needs("positions, or ranges and azimuths", POSITIONS),
        example_title="Simulated overflight",
        example=lambda: Example({"predict": [130, 180]}, overflight()),
    )
)
