"""`cloud`: a cloud's centroid and shape, predicted, and when it was released."""

from estimation.kinds.cloud.figures import figures
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.run import run
from estimation.kinds.cloud.wording import LAYOUTS
from estimation.kinds.shared.kind import Example, Kind
from estimation.kinds.shared.needs import ANY_AXIS, Needs
from estimation.simulation.examples import drifting_buoys, orbit_release, thesis_cloud

KIND = Kind(
    name="cloud",
    title="Cloud",
    question="Where will a cloud of debris or drifters be, how large, and when was it released?",
    params=CloudParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    needs=Needs("members' positions, echoes or moments", (*ANY_AXIS, {"range"})),
    template=drifting_buoys,
    example_title="Simulated radar cloud",
    example=lambda: Example(
        {
            "model": "released",
            "acceleration": [-10],
            "weighting": "equal",
            "wrong_by": 25,
            "predict": [380, 420],
        },
        thesis_cloud(),
    ),
    other_examples={
        "orbit_release": lambda: Example(
            {"model": "released", "dynamics": "kepler", "predict": [7000]}, orbit_release()
        )
    },
)
