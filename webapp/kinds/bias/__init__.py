"""`bias`: each sensor's azimuth, range, gain and time biases, from ordinary traffic."""

from webapp.kinds.base import Kind
from webapp.kinds.bias.example import radar_calibration
from webapp.kinds.bias.figures import figures
from webapp.kinds.bias.params import BiasParams
from webapp.kinds.bias.run import run
from webapp.kinds.bias.wording import LAYOUTS

KIND = Kind(
    name="bias",
    title="Bias",
    question="How far off is each radar in azimuth, range and time, judged by the traffic that they share?",
    params=BiasParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    example_title="Simulated radar calibration",
    example=radar_calibration,
    chainable=("corrected",),
)
