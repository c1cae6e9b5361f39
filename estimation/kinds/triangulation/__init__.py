"""`triangulation`: a position at each epoch, from several stations' angles or ranges."""

from estimation.kinds.shared.kind import Example, Kind
from estimation.kinds.shared.needs import DIRECTIONS, Needs
from estimation.kinds.shared.truth import with_truth
from estimation.kinds.triangulation.figures import figures
from estimation.kinds.triangulation.run import TriangulationParams, run
from estimation.kinds.triangulation.wording import LAYOUTS
from estimation.simulation.examples import rocket_flight

KIND = with_truth(
    Kind(
        name="triangulation",
        title="Triangulation",
        question="Where was a target at each instant, from several stations' angles or ranges?",
        params=TriangulationParams,
        run=run,
        figures=figures,
        layouts=LAYOUTS,
        target_table="positions",
        needs=Needs(
            "azimuths or ranges from two or more sensors",
            (*DIRECTIONS, {"azimuth"}, {"relative_azimuth"}, {"range"}),
            2,
        ),
        example_title="Simulated rocket flight",
        example=lambda: Example({}, rocket_flight()),
        chainable=("positions",),
    )
)
