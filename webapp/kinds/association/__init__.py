"""`association`: whether two sensors' reports are of one object, with the risk of being wrong."""

from webapp.kinds.association.figures import figures
from webapp.kinds.association.params import AssociationParams, TwoReports
from webapp.kinds.association.run import run
from webapp.kinds.association.wording import LAYOUTS
from webapp.kinds.base import Entry, Example, Kind
from webapp.kinds.needs import POSITIONS, Needs
from webapp.kinds.truth import with_truth
from webapp.simulation.examples import crowded_sea

KIND = with_truth(
    Kind(
        name="association",
        title="Association",
        question="Which reports from two sensors are of the same object, and how likely is a mistake?",
        params=AssociationParams,
        run=run,
        figures=figures,
        layouts=LAYOUTS,
        needs=Needs("positions, or ranges and azimuths, from two sensors", POSITIONS, 2),
        example_title="Simulated crowded sea",
        example=lambda: Example({}, crowded_sea()),
        entry=Entry("Type in two reports", TwoReports),
    )
)
