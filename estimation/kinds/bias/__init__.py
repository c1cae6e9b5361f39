"""`bias`: each sensor's azimuth, range, gain and time biases, from ordinary traffic."""

from estimation.kinds.bias.figures import figures
from estimation.kinds.bias.params import BiasParams
from estimation.kinds.bias.run import run
from estimation.kinds.bias.wording import LAYOUTS
from estimation.kinds.shared.kind import Example, Kind
from estimation.kinds.shared.needs import POSITIONS, Needs
from estimation.kinds.shared.truth import with_truth
from estimation.simulation.examples import radar_calibration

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
