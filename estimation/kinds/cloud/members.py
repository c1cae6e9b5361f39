"""Members' positions, as moments.

Members that keep their names from epoch to epoch are the cloud itself, so only their measurement errors
count. Others are taken as a fresh sample of a larger cloud each time.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.errors import EstimationError
from estimation.files.messages import InputError, counted, listing, quoted
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud.angles import lacks_angle_errors
from estimation.kinds.cloud.observed import Observed, check_epochs, measured_epochs, runs_of, usable_numbers
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.placing import Placed
from estimation.kinds.cloud.space import Space, has
from estimation.kinds.shared.kind import Progress
from estimation.methods.cloud import Dynamics, Moment, Moments, member_moment
from estimation.methods.cloud.members import Fixes, aligned, combined, long_absent

_FEWEST_IN_A_SAMPLE, _MOST_NAMED = 4.5, 5


def prepare(selection: Selection) -> None:
    """Leave out the rows that cannot be members."""
    if has(selection.rows, "weight"):
        usable_numbers(selection, "weight")
    if has(selection.rows, "target"):
        selection.leave_out(selection.rows["target"].is_null().to_numpy(), "no member")
        first = selection.rows.select(pl.struct("target", "time", "sensor").is_first_distinct()).to_series()
        selection.leave_out(~first.to_numpy(), "a second position of one member at one time from one sensor")


def stated_errors(selection: Selection, placed: Placed) -> FloatArray | None:
    known = np.isfinite(placed.covariance).all(axis=(1, 2))
    if not known.all() and np.isfinite(placed.covariance).any():
        selection.warn("errors_unused", "Errors are stated for only some rows or axes, so none were used.")
    return placed.covariance if known.all() else None


def members(
    selection: Selection, placed: Placed, dynamics: Dynamics, params: CloudParams, progress: Progress
) -> Observed:
    time, labels = selection.column("time"), selection.rows["target"]
    weights = selection.column("weight") if has(selection.rows, "weight") else np.ones(len(time))
    errors = stated_errors(selection, placed)
    member = labels.rle_id().to_numpy().astype(np.int64) if labels.count() else np.arange(len(time))
    fixes, fix_of_row = combined(
        Fixes(time, member, placed.points, weights, errors, None if errors is None else placed.excess)
    )
    if labels.count() and 2 * labels.n_unique() <= len(fixes.time):
        biased = errors is None and placed.sites is not None and lacks_angle_errors(selection)
        return replace(
            _followed(selection, placed.space, fixes, dynamics, params.max_gap, progress),
            unstated_range=float(np.median(selection.column("range"))) if biased else None,
        )

    def measure(rows: IntArray) -> Moment:
        if len(own := np.unique(fix_of_row[rows])) < 2:
            raise EstimationError("no other member at the same time, and no name to follow it by")
        covariance, excess = (None if each is None else each[own] for each in (fixes.errors, fixes.excess))
        return _moment(fixes.points[own], fixes.weights[own], covariance, excess, 1.0)

    moments, kept = measured_epochs(selection, runs_of(time), measure, progress, by_sensor=False)
    assert moments.origins is not None
    if np.median(moments.origins.sampling) > 1 / _FEWEST_IN_A_SAMPLE:
        selection.warn(
            "few_members",
            "Most epochs have fewer than five members, or their weight lies on so few. They say little of "
            "their own errors, so the SCM's limits are too narrow. If they are the same members each time, "
            "name them in a member column.",
        )
    return Observed("sample", placed.space, moments, np.array([len(rows) for rows in kept]))


def _moment(
    points: FloatArray,
    weights: FloatArray,
    covariance: FloatArray | None,
    excess: FloatArray | None,
    unseen: float,
) -> Moment:
    found = member_moment(points, weights, covariance=covariance, unseen=unseen)
    if excess is None:
        return found
    return replace(found, scm=found.scm + np.average(excess, axis=0, weights=weights))


def _names(labels: pl.Series, chosen: BoolArray) -> str:
    return listing([quoted(name) for name in labels.filter(chosen)], _MOST_NAMED)


def _followed(
    selection: Selection,
    space: Space,
    fixes: Fixes,
    dynamics: Dynamics,
    max_gap: float | None,
    progress: Progress,
) -> Observed:
    if not fixes.member[-1]:
        raise InputError("a cloud needs at least two members, and these rows are all of one")
    grid = aligned(fixes.time, fixes.member, fixes.points, dynamics, max_gap)
    labels, weights, errors = (
        selection.rows["target"].unique(maintain_order=True),
        fixes.weights,
        fixes.errors,
    )
    lost = long_absent(grid)
    # Without most of its members it would be another cloud.
    if lost.any() and np.sum(~lost) >= max(lost.sum(), 2):
        selection.warn(
            "members_left_out",
            f"The result describes the cloud without {_names(labels, lost)}, whose long absence would look "
            "like a change in its shape. To keep every member, choose times that have them all with start "
            "and end.",
        )
        selection.leave_out(
            selection.rows["target"].is_in(labels.filter(lost).to_list()).to_numpy(),
            "a member that is absent for long",
        )
        grid, everyone = replace(grid, present=grid.present & ~lost), int(np.sum(~lost))
        lost = np.zeros_like(lost)
    else:
        everyone = len(lost)
    counts = grid.present.sum(axis=1)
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
        seen = grid.present.sum(axis=0)
        rarest = int(np.argmin(np.where(seen > 0, seen, len(grid.time))))
        selection.warn(
            "members_missing",
            f"Most epochs lack some of the {everyone:,} members, most often {quoted(labels[rarest])}. The "
            "uncertainty allows for that only if they are missed at random."
            + f" The long absence of {_names(labels, lost)} is not, and biases the result."
            * bool(lost.any()),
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
            covariance, excess = (
                None
                if each is None
                else early[:, None, None] * each[before] + late[:, None, None] * each[after]
                for each in (errors, fixes.excess)
            )
            unseen = 1 - counts[epoch] / everyone
            found.append(_moment(grid.points[epoch, own], weight, covariance, excess, unseen))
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
        space,
        replace(moments, members=unstated, overlap=float(1 / np.mean(sharpening))),
        counts[kept],
    )
