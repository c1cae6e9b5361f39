"""Members' positions, as moments.

Members that keep their names from epoch to epoch are the cloud itself, so only their measurement errors
count. Others are taken as a fresh sample of a larger cloud each time.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.arrays import FloatArray, IntArray
from estimation.cloud import Dynamics, Moment, Moments, member_moment
from estimation.cloud.members import aligned
from estimation.errors import EstimationError
from webapp.kinds.base import Progress
from webapp.kinds.cloud.observed import Observed, check_epochs, measured_epochs, runs_of, usable_numbers
from webapp.kinds.cloud.params import CloudParams
from webapp.kinds.cloud.placing import Placed
from webapp.kinds.cloud.space import has
from webapp.kinds.selection import Selection
from webapp.tables.messages import InputError, counted


def prepare(selection: Selection) -> None:
    """Leave out the rows that cannot be members."""
    if has(selection.rows, "weight"):
        usable_numbers(selection, "weight")
    if has(selection.rows, "target"):
        selection.leave_out(selection.rows["target"].is_null().to_numpy(), "no member")
        repeated = (
            selection.rows.select(~pl.struct("target", "time").is_first_distinct()).to_series().to_numpy()
        )
        selection.leave_out(repeated, "a second position of one member at one time")


def stated_errors(selection: Selection, placed: Placed) -> FloatArray | None:
    known = np.isfinite(placed.covariance).all(axis=(1, 2))
    if not known.all() and np.isfinite(placed.covariance).any():
        selection.warn("errors_unused", "Errors are stated for only some rows or axes, so none were used.")
    return placed.covariance if known.all() else None


def members(
    selection: Selection, placed: Placed, dynamics: Dynamics, params: CloudParams, progress: Progress
) -> Observed:
    time, labels, errors = (
        selection.column("time"),
        selection.rows["target"],
        stated_errors(selection, placed),
    )
    weights = selection.column("weight") if has(selection.rows, "weight") else np.ones(len(time))
    if labels.count() and 2 * labels.n_unique() <= len(labels):
        return _followed(selection, placed, errors, weights, dynamics, params.max_gap, progress)

    def measure(rows: IntArray) -> Moment:
        if len(rows) < 2:
            raise EstimationError("no other member at the same time, and no name to follow it by")
        return member_moment(
            placed.points[rows],
            weights[rows],
            covariance=None if errors is None else errors[rows],
            unseen=1.0,
        )

    moments, kept = measured_epochs(selection, runs_of(time), measure, progress)
    return Observed("sample", placed.space, moments, np.array([len(rows) for rows in kept]))


def _followed(
    selection: Selection,
    placed: Placed,
    errors: FloatArray | None,
    weights: FloatArray,
    dynamics: Dynamics,
    max_gap: float | None,
    progress: Progress,
) -> Observed:
    member = selection.rows["target"].rle_id().to_numpy().astype(np.int64)
    if not member[-1]:
        raise InputError("a cloud needs at least two members, and these rows are all of one")
    grid = aligned(selection.column("time"), member, placed.points, dynamics, max_gap)
    counts, everyone = grid.present.sum(axis=1), grid.present.shape[1]
    whole, several = counts == everyone, counts >= 2
    # A member that comes and goes makes the moments jump, so its gaps are skipped while they are the lesser
    # part.
    chosen = np.flatnonzero(whole if 2 * whole.sum() >= several.sum() else several)
    if not len(chosen):
        raise InputError(
            "no two members have fixes near one time; raise max_gap to bridge longer gaps", field="max_gap"
        )
    check_epochs(len(chosen))
    if skipped := int(np.sum(several) - len(chosen)):
        selection.warn(
            "epochs_skipped",
            f"{counted(skipped, 'epoch')} at which a member has no fix nearby were skipped. max_gap "
            "sets how near.",
        )
    elif not whole[chosen].all():
        selection.warn(
            "members_missing",
            f"Most epochs lack some of the {everyone:,} members. The uncertainty allows for that only "
            "if they are missed at random.",
        )
    found, kept, sharpening, effective = [], [], [], []
    for epoch in chosen:
        progress(0.5 * epoch / len(grid.time))
        own = grid.present[epoch]
        before, after, share = grid.before[epoch, own], grid.after[epoch, own], grid.share[epoch, own]
        weight, (early, late) = (
            weights[before] + share * (weights[after] - weights[before]),
            ((1 - share) ** 2, share**2),
        )
        if weight.sum() > 0:
            covariance = (
                None
                if errors is None
                else early[:, None, None] * errors[before] + late[:, None, None] * errors[after]
            )
            unseen = 1 - counts[epoch] / everyone
            found.append(member_moment(grid.points[epoch, own], weight, covariance=covariance, unseen=unseen))
            kept.append(epoch)
            sharpening.append(np.mean(early + late))
            effective.append(weight.sum() ** 2 / (weight @ weight))
    if not found:
        raise InputError("every member has a weight of zero")
    moments = Moments.from_epochs(grid.time[kept], found)
    if errors is None and not whole[chosen].all():
        # Sampling is then only part of the error, and the residuals must show it all.
        moments = replace(moments, centroid_covariance=None, scm_covariance=None)
    unstated = float(np.mean(effective)) if errors is None and whole[chosen].all() else 0.0
    return Observed(
        "members",
        placed.space,
        replace(moments, members=unstated, overlap=float(1 / np.mean(sharpening))),
        counts[kept],
    )
