"""`association`: whether two sensors' reports are of one object, with the risk of being wrong."""

from webapp.kinds.association.example import crowded_sea
from webapp.kinds.association.figures import figures
from webapp.kinds.association.params import AssociationParams, TwoReports
from webapp.kinds.association.run import run
from webapp.kinds.association.wording import LAYOUTS
from webapp.kinds.base import Entry, Kind

KIND = Kind(
    name="association",
    title="Association",
    question="Which reports from two sensors are of the same object, and how likely is a mistake?",
    params=AssociationParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    example_title="Simulated crowded sea",
    example=crowded_sea,
    entry=Entry("Type in two reports", TwoReports),
)
