"""`resolution`: how good two sensors must be to tell neighbouring objects apart. It needs no data."""

from estimation.kinds.resolution.figures import figures
from estimation.kinds.resolution.params import PAPERS_PLAN, PlanForm, ResolutionParams
from estimation.kinds.resolution.run import LAYOUTS, run
from estimation.kinds.shared.kind import Entry, Example, Kind

KIND = Kind(
    name="resolution",
    title="Resolution",
    question="How good must two sensors be to tell neighbours apart, and what risk do mine leave?",
    params=ResolutionParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    example_title="Worked example",
    example=lambda: Example(PAPERS_PLAN),
    entry=Entry("Plan your sensors", PlanForm, live=True),
)
