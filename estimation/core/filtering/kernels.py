"""The compiled Kalman filter and smoother.

They carry a lower-triangular root L of the covariance, so LLᵀ stays symmetric and positive whatever the
priors, noise or gaps. Steps and loops share this file, because numba's cache notices a change only in a
function's own: after changing a step, touch methods/bias/recursive.py, which uses them too.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.compiled import compiled, inlined

_ROOT_THIRD = 3**-0.5
# In tuning, a row this far out in χ² is skipped, and so many in a row restart the track.
_GATE, _LOST_AFTER = 40.0, 3


class Shape(NamedTuple):
    """Counts, as the lengths of tuples: those are constants to the compiler, so the loops unroll.

    A state is positions and velocities on some `axes`, under white-noise acceleration, and then first-order
    Gauss–Markov states of unit variance. The Jacobians have columns for the first few, which are `reached`.
    """

    axes: tuple[int, ...]
    states: tuple[int, ...]
    reached: tuple[int, ...]


@inlined
def triangularise(work: FloatArray, lower: FloatArray, pivots: Sized, rows: Sized, columns: Sized) -> None:
    """Set `lower` so that LLᵀ = work @ workᵀ, by modified Gram–Schmidt.

    With fewer `pivots` than `rows`, it sets only those columns, and `work` keeps what they leave of the rest.
    """
    for i in range(len(pivots)):
        square = 0.0
        for k in range(len(columns)):
            square += work[i, k] * work[i, k]
        length = np.sqrt(square)
        inverse = 1 / square if square > 0 else 0.0
        for j in range(len(rows)):
            if j > i:
                product = 0.0
                for k in range(len(columns)):
                    product += work[i, k] * work[j, k]
                product *= inverse
                lower[j, i] = product * length
                for k in range(len(columns)):
                    work[j, k] -= product * work[i, k]
        lower[i, i] = length


@inlined
def update_root(
    root: FloatArray, jacobian: FloatArray, gain: FloatArray, states: Sized, reached: Sized
) -> float:
    """Carlson's update for one measurement of unit variance. Returns 1/σ of the innovation.

    It sets `gain` to the change in the state for an innovation of one σ.
    """
    variance = scale = 1.0
    for i in range(len(states)):
        gain[i] = 0.0
    for j in range(len(reached) - 1, -1, -1):
        seen = 0.0
        for i in range(j, len(reached)):
            seen += jacobian[i] * root[i, j]
        next_scale = 1 / np.sqrt(variance + seen * seen)
        keep = variance * scale * next_scale
        mix = seen * scale * next_scale
        for i in range(j, len(states)):
            before = root[i, j]
            root[i, j] = before * keep - gain[i] * mix
            gain[i] += before * seen
        variance += seen * seen
        scale = next_scale
    for i in range(len(states)):
        gain[i] *= scale
    return scale


@inlined
def update_state(
    state: FloatArray,
    observed: float,
    jacobian: FloatArray,
    gain: FloatArray,
    scale: float,
    states: Sized,
    reached: Sized,
) -> float:
    """Take in a measurement with what `update_root` gave. Returns the whitened innovation."""
    for i in range(len(reached)):
        observed -= jacobian[i] * state[i]
    for i in range(len(states)):
        state[i] += gain[i] * (observed * scale)
    return observed * scale


@compiled
def predict_root(root: FloatArray, transition: FloatArray, noise_root: FloatArray) -> None:
    """P ← FPFᵀ + Q, in place, for any F and any root of Q."""
    size = len(root)
    work = np.zeros((size, size + noise_root.shape[1]))
    for i in range(size):
        for j in range(size):
            for k in range(j + 1 if transition[i, j] else 0):
                work[i, k] += transition[i, j] * root[j, k]
        for k in range(noise_root.shape[1]):
            work[i, size + k] = noise_root[i, k]
    triangularise(work, root, root, root, range(work.shape[1]))


@compiled
def update(
    state: FloatArray, root: FloatArray, observed: float, jacobian: FloatArray, gain: FloatArray
) -> tuple[float, float]:
    """Both updates, in place, for a state of any size. Returns the whitened innovation, and 1/σ."""
    scale = update_root(root, jacobian, gain, state, state)
    return update_state(state, observed, jacobian, gain, scale, state, state), scale


@inlined
def _advance(state: FloatArray, step: float, time_constants: FloatArray, shape: Shape) -> None:
    """x ← Fx."""
    axes = len(shape.axes)
    for axis in range(axes):
        state[axis] += step * state[axes + axis]
    for i in range(2 * axes, len(shape.states)):
        state[i] *= np.exp(-step / time_constants[i - 2 * axes])


@inlined
def _spread(
    root: FloatArray, step: float, noise: float, time_constants: FloatArray, work: FloatArray, shape: Shape
) -> None:
    """Fill the first rows of `work` with [FL, √Q], where Q = q[[Δ³/3, Δ²/2], [Δ²/2, Δ]] on each axis."""
    axes, size = len(shape.axes), len(shape.states)
    for i in range(size):
        decay = 1.0 if i < 2 * axes else np.exp(-step / time_constants[i - 2 * axes])
        for k in range(size):
            work[i, k] = root[i, k] + step * root[axes + i, k] if i < axes else decay * root[i, k]
            work[i, size + k] = 0.0
        work[i, size + i] = np.sqrt(1 - decay * decay)
    kick = np.sqrt(noise * step)
    for axis in range(axes):
        work[axis, size + axis] = kick * step * _ROOT_THIRD
        work[axes + axis, size + axis] = kick * 1.5 * _ROOT_THIRD
        work[axes + axis, size + axes + axis] = kick / 2


@inlined
def _predict(
    states: FloatArray,
    count: int,
    root: FloatArray,
    step: float,
    noise: float,
    time_constants: FloatArray,
    work: FloatArray,
    shape: Shape,
) -> None:
    """Move on the first `count` states, and the root that they share."""
    if step > 0:
        for column in range(count):
            _advance(states[column], step, time_constants, shape)
        _spread(root, step, noise, time_constants, work, shape)
        triangularise(work, root, shape.states, shape.states, shape.states + shape.states)


@inlined
def _copy(source: FloatArray, copy: FloatArray, count: int, shape: Shape) -> None:
    for i in range(count):
        for j in range(len(shape.states)):
            copy[i, j] = source[i, j]


class Rows(NamedTuple):
    """The `order` of some rows, with the `time` of each and whether it is the `first` of its track.

    The other arrays follow all rows: row i measures `observed[i]` (k, m) = `jacobian[i]` @ state + k
    independent unit errors, for m columns of data that share one covariance. Rows not `used` only predict.
    """

    order: IntArray
    first: BoolArray
    time: FloatArray
    observed: FloatArray
    jacobian: FloatArray
    used: BoolArray
    time_constants: FloatArray
    prior_root: FloatArray


@compiled
def forward(
    rows: Rows, shape: Shape, noise: FloatArray, prior_state: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """States (n, m, size), roots, and whitened innovations (n, k, m), in the rows' order."""
    order, first, time, observed, jacobian, used, time_constants, prior_root = rows
    size = len(shape.states)
    _, channels, columns = observed.shape
    states = np.empty((len(order), columns, size))
    roots = np.empty((len(order), size, size))
    innovations = np.empty((len(order), channels, columns))
    state, root, work, gain = (
        np.empty((columns, size)),
        np.empty((size, size)),
        np.empty((size, 2 * size)),
        np.empty(size),
    )
    for place in range(len(order)):
        row = order[place]
        if first[place]:
            _copy(prior_state, state, columns, shape)
            _copy(prior_root, root, size, shape)
        else:
            _predict(
                state, columns, root, time[place] - time[place - 1], noise[row], time_constants, work, shape
            )
        for k in range(channels):
            line = jacobian[row, k]
            scale = update_root(root, line, gain, shape.states, shape.reached) if used[row] else 0.0
            for column in range(columns):
                innovations[place, k, column] = (
                    update_state(
                        state[column],
                        observed[row, k, column],
                        line,
                        gain,
                        scale,
                        shape.states,
                        shape.reached,
                    )
                    if used[row]
                    else np.nan
                )
        _copy(state, states[place], columns, shape)
        _copy(root, roots[place], size, shape)
    return states, roots, innovations


@compiled
def backward(rows: Rows, shape: Shape, noise: FloatArray, states: FloatArray, roots: FloatArray) -> None:
    """The Rauch–Tung–Striebel smoother, in place on what `forward` gave."""
    size, columns, both = len(shape.states), states.shape[1], shape.states + shape.states
    work, joint = np.empty((2 * size, 3 * size)), np.empty((2 * size, size))
    # The columns of the next root, and then each state's surprise.
    later = np.empty((size + columns, size))
    for place in range(len(states) - 2, -1, -1):
        if rows.first[place + 1]:
            continue
        step = rows.time[place + 1] - rows.time[place]
        state, root = states[place], roots[place]
        if step == 0:
            _copy(states[place + 1], state, columns, shape)
            _copy(roots[place + 1], root, size, shape)
            continue
        # The joint root of the next state and this one is [[predicted, 0], [link, what stays in `work`]].
        _spread(root, step, noise[rows.order[place + 1]], rows.time_constants, work, shape)
        for i in range(size):
            for k in range(size):
                work[size + i, k] = root[i, k]
                work[size + i, size + k] = 0.0
                later[k, i] = roots[place + 1, i, k]
        triangularise(work, joint, shape.states, both, both)
        _copy(state, later[size:], columns, shape)
        for k in range(size + columns):
            if k >= size:
                _advance(later[k], step, rows.time_constants, shape)
            for i in range(size):
                rest = later[k, i] if k < size else states[place + 1, k - size, i] - later[k, i]
                for j in range(i):
                    rest -= joint[i, j] * later[k, j]
                later[k, i] = rest / joint[i, i]
            for i in range(size):
                linked = 0.0
                for j in range(size):
                    linked += joint[size + i, j] * later[k, j]
                if k < size:
                    work[size + i, 2 * size + k] = linked
                else:
                    state[k - size, i] += linked
        triangularise(work[size:], root, shape.states, shape.states, both + shape.states)


@compiled
def add_log_likelihood(rows: Rows, shape: Shape, noise: float, block: IntArray, totals: FloatArray) -> None:
    """Add each row's log-likelihood to its block's total. A wild row costs no more than the gate."""
    order, first, time, observed, jacobian, used, time_constants, prior_root = rows
    size = len(shape.states)
    state, root, work, gain = (
        np.empty((1, size)),
        np.empty((size, size)),
        np.empty((size, 2 * size)),
        np.empty(size),
    )
    saved_state, saved_root = np.empty((1, size)), np.empty((size, size))
    missed = 0
    for place in range(len(order)):
        row = order[place]
        if first[place] or missed == _LOST_AFTER:
            state.fill(0.0)
            _copy(prior_root, root, size, shape)
            missed = 0
        else:
            _predict(
                state, len(state), root, time[place] - time[place - 1], noise, time_constants, work, shape
            )
        if used[row]:
            _copy(state, saved_state, len(state), shape)
            _copy(root, saved_root, size, shape)
            square, density = 0.0, 1.0
            for k in range(observed.shape[1]):
                line = jacobian[row, k]
                scale = update_root(root, line, gain, shape.states, shape.reached)
                square += (
                    update_state(
                        state[0], observed[row, k, 0], line, gain, scale, shape.states, shape.reached
                    )
                    ** 2
                )
                density *= scale
            totals[block[row]] += np.log(density) - min(square, _GATE) / 2
            missed = missed + 1 if square > _GATE else 0
            if missed:
                _copy(saved_state, state, len(state), shape)
                _copy(saved_root, root, size, shape)


@compiled
def shared_information(
    rows: Rows, shape: Shape, noise: FloatArray, sensor: IntArray, design: FloatArray, sensors: int
) -> tuple[FloatArray, FloatArray]:
    """The information on parameters that all tracks share, with every track's motion integrated out.

    Row i also measures `design[i]` @ its sensor's parameters. Filtering each column of the design as if it
    were data (de Jong 1991) leaves the normal equations, with the data as their last row and column. Each
    track's score, the last column of its own share, is the second result.
    """
    order, first, time, observed, jacobian, used, time_constants, prior_root = rows
    size, width = len(shape.states), design.shape[2]
    last = sensors * width
    normal, scores = np.zeros((last + 1, last + 1)), np.zeros((first.sum(), last + 1))
    states, root, work, gain = (
        np.zeros((last + 1, size)),
        np.empty((size, size)),
        np.empty((size, 2 * size)),
        np.empty(size),
    )
    whitened, columns, slot = np.empty(last + 1), np.full(last + 1, last), np.zeros(sensors, np.int64)
    active, track = 1, -1
    for place in range(len(order)):
        row = order[place]
        if first[place]:
            # Only the columns of sensors that have seen this track are carried, after the data's own.
            states[:active].fill(0.0)
            slot.fill(0)
            active, track = 1, track + 1
            _copy(prior_root, root, size, shape)
        else:
            _predict(
                states, active, root, time[place] - time[place - 1], noise[row], time_constants, work, shape
            )
        if not used[row]:
            continue
        if not slot[sensor[row]]:
            slot[sensor[row]] = active
            for term in range(width):
                columns[active + term] = sensor[row] * width + term
            active += width
        own = slot[sensor[row]]
        for k in range(observed.shape[1]):
            line = jacobian[row, k]
            scale = update_root(root, line, gain, shape.states, shape.reached)
            for a in range(active):
                value = (
                    design[row, k, a - own] if own <= a < own + width else 0.0 if a else observed[row, k, 0]
                )
                whitened[a] = update_state(states[a], value, line, gain, scale, shape.states, shape.reached)
            for a in range(active):
                scores[track, columns[a]] += whitened[a] * whitened[0]
                if whitened[a] != 0:
                    for b in range(active):
                        normal[columns[a], columns[b]] += whitened[a] * whitened[b]
    return normal, scores[:, :last]
