"""How the predictions and the release time would have fared as the epochs came in (the thesis's
Figures 1 to 4)."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray
from estimation.files.times.clock import Clock
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.truth import TrueCloud
from estimation.methods.cloud import CloudFit, Moments
from estimation.methods.cloud.history import CloudHistory
from estimation.methods.cloud.symmetric import trace

# The width of an even cloud, over its RMS size.
_WIDTH = 12**0.5


def _errors(
    name: str,
    moments: Moments,
    epochs: IntArray,
    centroid: FloatArray,
    scm: FloatArray,
    reference: tuple[FloatArray, FloatArray],
) -> pl.DataFrame:
    values, vectors = np.linalg.eigh(np.nan_to_num(reference[1]))
    # The longest axis keeps its direction from one epoch to the next.
    longest = vectors[:, :, -1]
    turned = np.append(longest[0].sum(), np.sum(longest[1:] * longest[:-1], axis=1)) < 0
    longest, values = (longest * np.cumprod(1 - 2 * turned)[:, None])[epochs], values[epochs]
    centre, shape = (each[epochs] for each in reference)
    size = np.sqrt(np.where(values[:, -1] > 0, values[:, -1], np.nan))
    columns = {
        "series": pl.repeat(name, len(epochs), eager=True),
        "time": moments.time[epochs],
        "centroid_error": np.sum((centroid - centre) * longest, axis=1) / (_WIDTH * size),
        "scm_error": trace(scm) / np.where(trace(shape) > 0, trace(shape), np.nan) - 1,
    }
    return pl.DataFrame(columns)


def one_step_errors(
    history: CloudHistory,
    fit: CloudFit,
    moments: Moments,
    truth: TrueCloud | None,
    given: float | None,
    params: CloudParams,
    clock: Clock,
) -> tuple[pl.DataFrame, float | None]:
    """Against the truth if there is one, or else the next observation. Also how wrong the wrong times are."""
    known = [truth.release_time if truth else None, given, fit.release.time if fit.release else None]
    release = next((each for each in known if each is not None), None)
    release = min(history.best_release_time() if release is None else release, float(moments.time[0]))
    tries: dict[str, float | None] = {"general": None, "released": release}
    wrong_by = (
        float(params.wrong_by or (moments.time[0] - release) / 8 or np.ptp(moments.time) / 20)
        if params.model == "released"
        else None
    )
    if wrong_by:
        tries |= {"released_early": release - wrong_by, "released_late": release + wrong_by}
    reference = truth.at(moments.time) if truth else (moments.centroid, moments.scm)
    parts = []
    for name, time in tries.items():
        steps = history.steps(time)
        if truth and name == "released":
            shown = np.union1d(0, steps.epochs)
            parts.append(
                _errors("observed", moments, shown, moments.centroid[shown], moments.scm[shown], reference)
            )
        parts.append(_errors(name, moments, steps.epochs, steps.centroid, steps.scm, reference))
    table = pl.concat(parts)
    return table.with_columns(clock.series(table["time"].to_numpy())), wrong_by


def release_history(rows: FloatArray, clock: Clock) -> pl.DataFrame:
    names = ("time", "release_time", "release_time_low", "release_time_high")
    return pl.DataFrame(
        [
            clock.series(np.where(np.isfinite(values), values, np.nan), name)
            for name, values in zip(names, rows.T, strict=True)
        ]
    )
