"""Read the cloud, fit it, and gather the tables."""

from typing import Any

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.errors import EstimationError
from estimation.core.uncertainty import squared_radius
from estimation.figures.positions import origin_summary
from estimation.files.messages import InputError, counted
from estimation.kinds.adapter.coordinates import site_coordinates
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud import wording
from estimation.kinds.cloud.angles import warn_of_angle_bias
from estimation.kinds.cloud.backtest import one_step_errors, release_history
from estimation.kinds.cloud.observed import Observed
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.reading import check_vector, dynamics_for, observe
from estimation.kinds.cloud.tables import CloudTables
from estimation.kinds.cloud.truth import TrueCloud
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.methods.cloud import CloudFit, Dynamics, fit_cloud
from estimation.methods.cloud.history import CloudHistory
from estimation.methods.cloud.symmetric import unpacked

_FORECAST_POINTS, _MOST_FITTED = 40, 2000


def run(dataset: Dataset, params: CloudParams, progress: Progress) -> Findings:
    try:
        return _run(dataset, params, progress)
    except EstimationError as error:
        raise InputError(str(error)) from None


def _run(dataset: Dataset, params: CloudParams, progress: Progress) -> Findings:
    selection, released = Selection(dataset, params, needs_targets=False), params.model == "released"
    clock = selection.clock
    given = None if params.release_time is None else clock.seconds(params.release_time, "release_time")
    if released and given is not None:
        early = selection.column("time") < given
        if early.all():
            raise InputError("is after every observation", field="release_time")
        selection.leave_out(early, "a time before the release")
    observed = observe(selection, dataset, params, progress)
    moments, space = observed.moments, observed.space
    dynamics = dynamics_for(space, moments.centroid, params)
    for name in ("release_position", "dispenser_velocity"):
        check_vector(getattr(params, name), space, name)
    fit = fit_cloud(
        moments,
        dynamics,
        model=params.model,
        release_time=given,
        release_position=params.release_position,
        algorithm=params.algorithm,
        weighting=params.weighting,
        memory=params.memory,
        reject_outliers=params.outliers == "reject",
        pulse=lambda: progress(0.6),
    )
    truth, epochs = _truth(dataset, selection, observed, fit), np.unique(moments.time)
    asked = _asked(selection, epochs, fit)
    made = CloudTables(observed, fit, clock, params, truth, _site_error(selection, observed))
    history = CloudHistory(fit, params.memory, lambda: progress(0.8))
    steps, wrong_by = one_step_errors(history, fit, moments.take(~fit.rejected), truth, given, params, clock)
    forecast = np.linspace(epochs[-1], asked.max(initial=epochs[-1]), _FORECAST_POINTS)
    tables = {
        "predicted": made.predicted(asked),
        "looks": made.looks(asked, _site(selection, observed)),
        "observed": made.observed(),
        "fitted": made.predicted(np.union1d(epochs[:: len(epochs) // _MOST_FITTED + 1], [*forecast, *asked])),
        "steps": steps,
        "release_history": release_history(
            history.release_times(params.confidence) if released and given is None else np.zeros((0, 4)),
            clock,
        ),
        "left_out": selection.left_out,
    }
    summary = {
        "input": observed.sort,
        "axes": space.names,
        "epochs": len(moments),
        "rejected": int(fit.rejected.sum()),
        "p_value": fit.p_value,
        **_release(fit, params, selection),
        "true_release_time": clock.show(truth.release_time)
        if truth and truth.release_time is not None
        else None,
        "steps_against": "truth" if truth else "observed",
        "wrong_by": wrong_by,
        "origin": origin_summary(space.frame),
    }
    found = wording.warnings(
        tables,
        summary,
        fit,
        params,
        _stretch(
            fit,
            dynamics,
            np.union1d(epochs[-1:], [*forecast, *asked, *epochs[:: len(epochs) // _MOST_FITTED + 1]]),
        ),
    )
    warn_of_angle_bias(selection, observed, fit)
    found += selection.warnings()
    trusted = all(each.code not in wording.UNTRUSTED for each in found)
    return Findings(wording.answer(tables, summary, params, trusted=trusted) | summary, tables, found)


def _stretch(fit: CloudFit, dynamics: Dynamics, time: FloatArray) -> float:
    """The cloud's greatest size, over the length in which the field bends."""
    found = fit.predict(time)
    return float(
        np.max(np.sqrt(np.abs(np.linalg.eigvalsh(found.scm)[:, -1])) / dynamics.length_scale(found.centroid))
    )


def _truth(dataset: Dataset, selection: Selection, observed: Observed, fit: CloudFit) -> TrueCloud | None:
    if dataset.truth is None or dataset.truth.rows is None:
        return None
    try:
        return TrueCloud.of(dataset.truth.rows, observed.space, fit)
    except InputError as error:
        selection.warn("truth_unused", f"The truth cannot be compared: {error}.")
        return None


def _asked(selection: Selection, epochs: FloatArray, fit: CloudFit) -> FloatArray:
    """The times to predict, in the order given; with none, the next epoch."""
    if not len(selection.predict):
        return epochs[-1:] + (np.median(np.diff(epochs)) if len(epochs) > 1 else 0)
    early = selection.predict < (fit.release.time if fit.release else -np.inf)
    if early.any():
        selection.warn(
            "before_release",
            f"There was no cloud yet at {counted(int(early.sum()), 'time')} asked for, so no row is given.",
        )
    return selection.predict[~early]


def _site(selection: Selection, observed: Observed) -> FloatArray | None:
    """The radar's place; or else the first sensor's that has one; or else the origin of a plain
    flat frame."""
    space = observed.space
    if observed.site is not None or not space.axes:
        return np.zeros(3) if observed.site is None else observed.site
    sites = site_coordinates(selection).usable_places(space.frame, selection)
    if (known := np.isfinite(sites[:, 0])).any():
        return sites[known][np.argmax(selection.column("time")[known])]
    for sensor in selection.sensors:
        if space.frame.curvature and sensor.lat is not None and sensor.lon is not None:
            return np.array([np.radians(sensor.lat), np.radians(sensor.lon), sensor.height or 0.0])
        if not space.frame.curvature and sensor.east is not None:
            return np.array([sensor.east, sensor.north, sensor.up or 0.0])
    return None if space.inertial or space.frame.curvature else np.zeros(3)


def _site_error(selection: Selection, observed: Observed) -> FloatArray:
    """The largest sensor's, which no number of epochs reduces. It is taken on every level axis."""
    space = observed.space
    variance = np.linalg.eigvalsh(selection.site_covariances[np.unique(selection.sensor_index)]).max()
    return variance * np.diag([float(space.inertial or axis != 2) for axis in space.axes or (0,)])


def _release(fit: CloudFit, params: CloudParams, selection: Selection) -> dict[str, Any]:
    release, limits = fit.release, fit.release_interval(params.confidence)
    low, high = (selection.clock.show(each) if np.isfinite(each) else None for each in limits)
    times = {
        "release_time": release and selection.clock.show(release.time),
        "release_time_low": low,
        "release_time_high": high,
    }
    if release is None:
        return times
    size, quantile = len(release.position), np.sqrt(squared_radius(1 - params.confidence, 1, fit.dof))
    sigmas = np.sqrt(np.diag(release.state_covariance))
    return times | {
        "release_time_margins": [release.time - limits[0], limits[1] - release.time],
        "release_position": release.position,
        "release_position_margin": quantile * sigmas[:size],
        "release_velocity": release.velocity - (params.dispenser_velocity or 0),
        "release_velocity_margin": quantile * sigmas[size:],
        "release_scm": release.velocity_scm,
        "release_scm_margin": quantile * unpacked(np.sqrt(np.diag(release.velocity_scm_covariance))),
    }
