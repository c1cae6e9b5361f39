"""`track`: steady motion, with its speed, heading and ellipses."""

from webapp.kinds.base import Kind
from webapp.kinds.params import DataParams
from webapp.kinds.track.example import overflight
from webapp.kinds.track.figures import figures
from webapp.kinds.track.run import run
from webapp.kinds.track.wording import LAYOUTS


class TrackParams(DataParams):
    """Fit a steady course and speed to each target."""


KIND = Kind(
    name="track",
    title="Track",
    question="Where is a steadily moving target, how fast is it going, and on what heading?",
    params=TrackParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    target_table="tracks",
    example_title="Simulated overflight",
    example=overflight,
)
