"""Setting a result beside the truth, where its observations have one."""

from dataclasses import replace
from typing import Any

from estimation.kinds.shared.kind import Dataset, Findings, Kind, Progress
from estimation.kinds.shared.truth.figures import with_truth_drawn
from estimation.kinds.shared.truth.scoring import scored
from estimation.kinds.shared.truth.wording import with_truth_layouts


def with_truth(kind: Kind) -> Kind:
    """The estimator itself is never shown the truth."""

    def run(dataset: Dataset | None, params: Any, progress: Progress) -> Findings:
        if dataset is None or dataset.truth is None:
            return kind.run(dataset, params, progress)
        found = kind.run(replace(dataset, truth=None), params, progress)
        return scored(found, dataset, dataset.truth, params)

    return replace(
        kind,
        run=run,
        figures=lambda result: with_truth_drawn(kind.figures(result), result),
        layouts=with_truth_layouts(kind.layouts),
    )
