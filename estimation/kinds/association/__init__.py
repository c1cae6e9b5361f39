"""`association`: whether two sensors' reports are of one object, with the risk of being wrong."""

from estimation.kinds.association.figures import figures
from estimation.kinds.association.params import AssociationParams, TwoReports
from estimation.kinds.association.run import run
from estimation.kinds.association.wording import LAYOUTS
from estimation.kinds.shared.kind import Entry, Example, Kind
from estimation.kinds.shared.needs import POSITIONS, Needs
from estimation.kinds.shared.truth import with_truth
from estimation.simulation.examples import crowded_sea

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
