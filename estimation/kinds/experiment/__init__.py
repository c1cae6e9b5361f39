"""`experiment`: Monte Carlo runs of a scenario, to measure trackers and tests against its truth."""

from estimation.kinds.experiment.figures import figures
from estimation.kinds.experiment.params import ExperimentForm, ExperimentParams
from estimation.kinds.experiment.study import Study, run
from estimation.kinds.experiment.wording import LAYOUTS
from estimation.kinds.shared.kind import Example, Kind
from estimation.simulation.examples import two_radars

_EXAMPLE = {
    "objective": "How far may radar B point off before fusing it with A stops paying, and would we notice?",
    "sweep": {
        "sensor": "B",
        "term": "azimuth",
        "values": [0, 0.02, 0.04, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5],
    },
}

KIND = Kind(
    name="experiment",
    title="Experiment",
    question="What could these sensors achieve, what would a bias cost, and can an estimator be trusted "
    "here?",
    params=ExperimentParams,
    run=run,
    figures=figures,
    layouts=LAYOUTS,
    example_title="Simulated pair of radars",
    example=lambda: Example(_EXAMPLE, two_radars()),
    target_table="along",
    split=Study,
    scenario_form=ExperimentForm,
)
