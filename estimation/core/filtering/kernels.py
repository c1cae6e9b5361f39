"""The compiled Kalman filter and smoother, for (east, north, v_east, v_north) under white-noise acceleration.

They carry a lower-triangular root L of the covariance, so LLᵀ stays symmetric and positive whatever the
priors, noise or gaps. Row i measures `observed[i]` = `gains[i]` @ position + two independent unit errors.
All of them stay in this file, because numba's cache notices a change only in a function's own.
"""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.compiled import compiled, inlined

_ROOT_THIRD = 3**-0.5
# In tuning, a row this far out in χ² is skipped, and so many in a row restart the track.
_GATE, _LOST_AFTER = 40.0, 3
# A live filter linearises at its prediction while that has under so many of the plot's variance across the
# line of sight, under this share of the squared range along it, and a direction of at least this cosine.
_SHARPER, _NEAR, _ALIGNED = 2.0, 0.15, 0.95
# A range bends by (cross-range error)² / range. That recurs from plot to plot, so it counts several times.
_BENDING = 12.0


@inlined
def _triangularise(rows: FloatArray, size: int, lower: FloatArray) -> None:
    """Set `lower` so that LLᵀ = rows @ rowsᵀ, by modified Gram–Schmidt.

    `rows` has 8 columns, and is spoilt.
    """
    for i in range(size):
        square = 0.0
        for k in range(8):
            square += rows[i, k] * rows[i, k]
        length, inverse = np.sqrt(square), 1 / square if square > 0 else 0.0
        lower[i, i] = length
        for j in range(i + 1, size):
            product = 0.0
            for k in range(8):
                product += rows[i, k] * rows[j, k]
            product *= inverse
            lower[j, i] = product * length
            for k in range(8):
                rows[j, k] -= product * rows[i, k]


@inlined
def _moved_root(root: FloatArray, step: float, noise: float, rows: FloatArray) -> None:
    """Fill four rows with [FL, √Q], where Q = q[[Δ³/3, Δ²/2], [Δ²/2, Δ]] on each axis."""
    kick = np.sqrt(noise * step)
    for axis in range(2):
        for k in range(4):
            rows[axis, k] = root[axis, k] + step * root[axis + 2, k]
            rows[axis + 2, k] = root[axis + 2, k]
            rows[axis, k + 4] = rows[axis + 2, k + 4] = 0.0
        rows[axis, 4 + axis] = kick * step * _ROOT_THIRD
        rows[axis + 2, 4 + axis] = kick * 1.5 * _ROOT_THIRD
        rows[axis + 2, 6 + axis] = kick / 2


@inlined
def _predict(state: FloatArray, root: FloatArray, step: float, noise: float, work: FloatArray) -> None:
    if step > 0:
        state[0] += step * state[2]
        state[1] += step * state[3]
        _moved_root(root, step, noise, work)
        _triangularise(work, 4, root)


@inlined
def _absorb(root: FloatArray, east: float, north: float, gain: FloatArray) -> float:
    """Carlson's update of the root for one scalar measurement.

    It sets `gain`, and returns 1/σ of the innovation.
    """
    first, second = east * root[0, 0] + north * root[1, 0], north * root[1, 1]
    part = 1 + second * second
    whole = part + first * first
    by_part, by_whole = 1 / np.sqrt(part), 1 / np.sqrt(whole)
    keep, mix = part * by_part * by_whole, first * second * by_part * by_whole
    for i in range(4):
        gain[i] = (root[i, 0] * first + root[i, 1] * second) * by_whole * by_whole
        root[i, 0] = root[i, 0] * keep - root[i, 1] * mix
        root[i, 1] *= by_part
    return by_whole


@inlined
def _update(
    state: FloatArray, root: FloatArray, east: float, north: float, observed: float, gain: FloatArray
) -> tuple[float, float]:
    """Take in one scalar measurement. Returns the whitened innovation, and 1/σ of the innovation."""
    innovation = observed - east * state[0] - north * state[1]
    scale = _absorb(root, east, north, gain)
    for i in range(4):
        state[i] += gain[i] * innovation
    return innovation * scale, scale


@inlined
def _copy(state: FloatArray, root: FloatArray, to_state: FloatArray, to_root: FloatArray) -> None:
    for i in range(4):
        to_state[i] = state[i]
        for j in range(4):
            to_root[i, j] = root[i, j]


@compiled
def forward(
    time: FloatArray,
    first: BoolArray,
    observed: FloatArray,
    gains: FloatArray,
    used: BoolArray,
    noise: FloatArray,
    prior_state: FloatArray,
    prior_root: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """States, roots and whitened innovations.

    A track starts at each `first` row; unused rows only predict.
    """
    count = len(time)
    states, roots, innovations = np.empty((count, 4)), np.empty((count, 4, 4)), np.full((count, 2), np.nan)
    state, root, work, gain = np.zeros(4), np.zeros((4, 4)), np.zeros((4, 8)), np.zeros(4)
    for row in range(count):
        if first[row]:
            _copy(prior_state, prior_root, state, root)
        else:
            _predict(state, root, time[row] - time[row - 1], noise[row], work)
        if used[row]:
            for k in range(2):
                innovations[row, k] = _update(
                    state, root, gains[row, k, 0], gains[row, k, 1], observed[row, k], gain
                )[0]
        for i in range(4):
            states[row, i] = state[i]
            for j in range(4):
                roots[row, i, j] = root[i, j]
    return states, roots, innovations


@compiled
def backward(
    time: FloatArray, first: BoolArray, noise: FloatArray, states: FloatArray, roots: FloatArray
) -> None:
    """The Rauch–Tung–Striebel smoother in square-root form, in place."""
    work, joint, later = np.zeros((8, 8)), np.zeros((8, 8)), np.zeros((4, 5))
    for row in range(len(time) - 2, -1, -1):
        if first[row + 1]:
            continue
        step, state, root = time[row + 1] - time[row], states[row], roots[row]
        if step == 0:
            _copy(states[row + 1], roots[row + 1], state, root)
            continue
        # The joint root of the next state and this one is [[predicted, 0], [link, what the next leaves]].
        _moved_root(root, step, noise[row + 1], work)
        for i in range(4):
            for k in range(4):
                work[4 + i, k], work[4 + i, 4 + k] = root[i, k], 0.0
                later[i, k] = roots[row + 1, i, k]
            later[i, 4] = states[row + 1, i] - state[i] - (step * state[i + 2] if i < 2 else 0.0)
        _triangularise(work, 8, joint)
        for i in range(4):
            for k in range(5):
                for j in range(i):
                    later[i, k] -= joint[i, j] * later[j, k]
                later[i, k] /= joint[i, i]
        for i in range(4):
            for k in range(4):
                state[i] += joint[4 + i, k] * later[k, 4]
                work[i, k], work[i, 4 + k] = 0.0, joint[4 + i, 4 + k]
                for j in range(4):
                    work[i, k] += joint[4 + i, j] * later[j, k]
        _triangularise(work, 4, root)


@compiled
def add_log_likelihood(
    time: FloatArray,
    first: BoolArray,
    observed: FloatArray,
    gains: FloatArray,
    used: BoolArray,
    noise: float,
    prior_root: FloatArray,
    block: IntArray,
    totals: FloatArray,
) -> None:
    """Add each row's log-likelihood to its block's total. A wild row costs no more than the gate."""
    state, root, work, gain = np.zeros(4), np.zeros((4, 4)), np.zeros((4, 8)), np.zeros(4)
    saved_state, saved_root, origin, missed = np.zeros(4), np.zeros((4, 4)), np.zeros(4), 0
    for row in range(len(time)):
        if first[row] or missed == _LOST_AFTER:
            _copy(origin, prior_root, state, root)
            missed = 0
        else:
            _predict(state, root, time[row] - time[row - 1], noise, work)
        if used[row]:
            _copy(state, root, saved_state, saved_root)
            one, scale = _update(state, root, gains[row, 0, 0], gains[row, 0, 1], observed[row, 0], gain)
            two, other = _update(state, root, gains[row, 1, 0], gains[row, 1, 1], observed[row, 1], gain)
            square = one * one + two * two
            totals[block[row]] += np.log(scale * other) - min(square, _GATE) / 2
            missed = missed + 1 if square > _GATE else 0
            if missed:
                _copy(saved_state, saved_root, state, root)


@compiled
def shared_information(
    time: FloatArray,
    first: BoolArray,
    observed: FloatArray,
    gains: FloatArray,
    used: BoolArray,
    noise: FloatArray,
    prior_root: FloatArray,
    sensor: IntArray,
    design: FloatArray,
    sensors: int,
) -> tuple[FloatArray, FloatArray]:
    """The information on parameters that all tracks share, with every track's motion integrated out.

    Row i also measures `design[i]` @ its sensor's parameters. Filtering each column of the design as if it
    were data (de Jong 1991) leaves the normal equations, with the data as their last row and column. The
    second result is the sum of the outer products of the tracks' scores.
    """
    width = design.shape[2]
    size = sensors * width
    normal, spread, score = np.zeros((size + 1, size + 1)), np.zeros((size, size)), np.zeros(size + 1)
    states, whitened, columns = np.zeros((size + 1, 4)), np.zeros(size + 1), np.full(size + 1, size)
    root, work, gain, active = np.zeros((4, 4)), np.zeros((4, 8)), np.zeros(4), 1
    slot = np.zeros(sensors, dtype=np.int64)
    for row in range(len(time) + 1):
        if row == len(time) or first[row]:
            for a in range(1, active):
                for b in range(1, active):
                    spread[columns[a], columns[b]] += score[a] * score[b]
            if row == len(time):
                break
            # Only the columns of sensors that have seen this track are carried, after the data's own.
            states[:active], score[:active], slot[:], active = 0.0, 0.0, 0, 1
            root[:] = prior_root
        else:
            step = time[row] - time[row - 1]
            _predict(states[0], root, step, noise[row], work)
            for a in range(1, active):
                states[a, 0] += step * states[a, 2]
                states[a, 1] += step * states[a, 3]
        if not used[row]:
            continue
        if not slot[sensor[row]]:
            slot[sensor[row]] = active
            for term in range(width):
                columns[active + term] = sensor[row] * width + term
            active += width
        own = slot[sensor[row]]
        for k in range(2):
            east, north = gains[row, k, 0], gains[row, k, 1]
            scale = _absorb(root, east, north, gain)
            for a in range(active):
                value = (
                    observed[row, k] if a == 0 else design[row, k, a - own] if own <= a < own + width else 0.0
                )
                innovation = value - east * states[a, 0] - north * states[a, 1]
                whitened[a] = innovation * scale
                for i in range(4):
                    states[a, i] += gain[i] * innovation
            for a in range(active):
                score[a] += whitened[a] * whitened[0]
                if whitened[a] != 0:
                    for b in range(active):
                        normal[columns[a], columns[b]] += whitened[a] * whitened[b]
    return normal, spread


@compiled
def extended(
    rows: IntArray,
    first: BoolArray,
    time: FloatArray,
    value: FloatArray,
    point: FloatArray,
    site: FloatArray,
    rise: FloatArray,
    whiteners: FloatArray,
    variances: FloatArray,
    noise: float,
    prior_root: FloatArray,
    design: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """A live extended filter over `rows`, for each run of `value` and `point` (runs, n, 2). NaN is a miss.

    A range and azimuth, of these `variances`, is linearised at the prediction once that is the sharper of the
    two, and until then at the plot. Its errors are widened by what the linearisation misses.
    Returns (runs, rows, 8): the state, the position's covariance (ee, en, nn) and
    the velocity's variance. Also each run's normal equations for the whitened `design`, as in
    `shared_information`.
    """
    width = design.shape[2] + 1
    found, normal = np.empty((len(value), len(rows), 8)), np.zeros((len(value), width, width))
    states, whitened = np.zeros((width, 4)), np.zeros(width)
    root, work, gain = np.zeros((4, 4)), np.zeros((4, 8)), np.zeros(4)
    state, keep = states[0], np.ones(2)
    for run in range(len(value)):
        for place in range(len(rows)):
            row = rows[place]
            if first[place]:
                states[:], root[:] = 0.0, prior_root
            else:
                step = time[row] - time[rows[place - 1]]
                _predict(state, root, step, noise, work)
                for a in range(1, width):
                    states[a, 0] += step * states[a, 2]
                    states[a, 1] += step * states[a, 3]
            x, y = point[run, row, 0], point[run, row, 1]
            if not np.isnan(x):
                one, two, j00, j01, j10, j11 = 0.0, 0.0, 1.0, 0.0, 0.0, 1.0
                keep[:] = 1.0
                if not np.isnan(site[row, 0]):
                    east, north = x - site[row, 0], y - site[row, 1]
                    square = max(east * east + north * north, 1e-12)
                    along = (
                        (east * root[0, 0] + north * root[1, 0]) ** 2 + (north * root[1, 1]) ** 2
                    ) / square
                    across = (
                        (north * root[0, 0] - east * root[1, 0]) ** 2 + (east * root[1, 1]) ** 2
                    ) / square
                    ahead = east * (state[0] - site[row, 0]) + north * (state[1] - site[row, 1])
                    reach = (state[0] - site[row, 0]) ** 2 + (state[1] - site[row, 1]) ** 2
                    sharper = across < _SHARPER * max(square, reach) * variances[row, 1]
                    if sharper and along < _NEAR * reach and ahead > _ALIGNED * np.sqrt(square * reach):
                        x, y = state[0], state[1]
                        east, north = x - site[row, 0], y - site[row, 1]
                        square = max(east * east + north * north, 1e-12)
                    else:
                        along, across = variances[row, 0], square * variances[row, 1]
                    keep[0] = 1 / np.sqrt(1 + _BENDING * (across * whiteners[row, 0, 0]) ** 2 / square)
                    keep[1] = 1 / np.sqrt(1 + along / square)
                    slant = np.sqrt(square + rise[row] ** 2)
                    one, two = value[run, row, 0] - slant, value[run, row, 1] - np.arctan2(east, north)
                    two -= 2 * np.pi * np.rint(two / (2 * np.pi))
                    j00, j01, j10, j11 = east / slant, north / slant, north / square, -east / square
                for k in range(2):
                    left, right = keep[k] * whiteners[row, k, 0], keep[k] * whiteners[row, k, 1]
                    east, north = left * j00 + right * j10, left * j01 + right * j11
                    observed = left * one + right * two + east * x + north * y
                    whitened[0], scale = _update(state, root, east, north, observed, gain)
                    for a in range(1, width):
                        innovation = (
                            keep[k] * design[row, k, a - 1] - east * states[a, 0] - north * states[a, 1]
                        )
                        whitened[a] = innovation * scale
                        for i in range(4):
                            states[a, i] += gain[i] * innovation
                        for b in range(a + 1):
                            normal[run, a, b] += whitened[a] * whitened[b]
            vagueness = 0.0
            for i in range(4):
                found[run, place, i] = state[i]
                vagueness += root[2, i] ** 2 + root[3, i] ** 2
            found[run, place, 4], found[run, place, 5] = root[0, 0] ** 2, root[0, 0] * root[1, 0]
            found[run, place, 6], found[run, place, 7] = root[1, 0] ** 2 + root[1, 1] ** 2, vagueness
    return found, normal
