"""`bias`: each sensor's azimuth, range, gain and time biases, from ordinary traffic."""

from webapp.kinds.base import Example, Kind
from webapp.kinds.bias.figures import figures
from webapp.kinds.bias.params import BiasParams
from webapp.kinds.bias.run import run
from webapp.kinds.bias.wording import LAYOUTS
from webapp.kinds.needs import POSITIONS, Needs
from webapp.kinds.truth import with_truth
from webapp.simulation.examples import radar_calibration

KIND = with_truth(
    Kind(
        name="bias",
        title="Bias",
        question="How far off is each radar in azimuth, range and time, judged by the traffic that they "
        "share?",
        params=BiasParams,
        run=run,
        figures=figures,
        layouts=LAYOUTS,
        needs=Needs("ranges and azimuths, or positions, from two or more sensors", POSITIONS, 2),
        example_title="Simulated radar calibration",
        example=lambda: Example({"terms": ["azimuth", "range"]}, radar_calibration()),
        chainable=("corrected",),
    )
)
