"""A scenario's cloud as any of the four inputs, with its true moments."""

from functools import cached_property

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.errors import EstimationError
from estimation.core.geometry.angles import TURN, sight_basis, wrap_signed
from estimation.files.limits import announce
from estimation.files.messages import InputError, Notice
from estimation.files.truth import Truth
from estimation.methods.cloud import Kepler, member_moment
from estimation.methods.cloud.symmetric import packed, pairs
from estimation.simulation.document import ScenarioDocument

MOST_POSITIONS, MOST_ROWS = 10_000_000, 2_000_000
_TRUE_TIMES = 100
_CELLS_FOR_A_ROW, _CELLS_FOR_A_LOOK = 8, 200
# A noisy look also covers this many empty cells on each side.
_MARGIN = 2


def _complex_normal(rng: np.random.Generator, power: float, shape: tuple[int, ...]) -> np.ndarray:
    return np.sqrt(power / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def _summed(cell: IntArray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(cell, values.real, count) + 1j * np.bincount(cell, values.imag, count)


class CloudSimulator:
    """Raises InputError for a cloud that cannot be simulated.

    The seed decides the errors, not the members.
    """

    notices: list[Notice] = []

    def __init__(self, document: ScenarioDocument) -> None:
        if document.cloud is None:
            raise InputError("the scenario has no cloud to simulate")
        self.document, self.spec = document, document.cloud
        spec, self.size, rng = self.spec, len(self.spec.position), np.random.default_rng(0)
        rows = spec.members * spec.looks * (spec.seen_as == "members")
        if spec.members * (spec.looks + _TRUE_TIMES) > MOST_POSITIONS or rows > MOST_ROWS:
            raise InputError(
                f"{spec.members:,} members at {spec.looks:,} looks are too many: the limits are "
                f"{MOST_ROWS:,} rows, and {MOST_POSITIONS:,} for members × (looks + {_TRUE_TIMES})"
            )
        announce(
            spec.members * (spec.looks + _TRUE_TIMES)
            + _CELLS_FOR_A_ROW * rows
            + _CELLS_FOR_A_LOOK * spec.looks
        )
        shape = spec.members, self.size
        units = rng.normal(size=shape) if spec.distribution == "normal" else rng.uniform(-1, 1, shape)
        self._start = np.hstack(
            [
                spec.position + spec.initial_size * rng.normal(size=shape),
                self._vector(spec.velocity) + units * spec.spread,
            ]
        )
        self.times = np.round(spec.first_look + spec.period * np.arange(spec.looks), 9)
        self.axes = list("xyz") if spec.dynamics == "kepler" else ["east", "north", "up"][: self.size]
        self._ranged = self.size == 1 and spec.seen_as in ("scan", "monopulse")

    def _vector(self, values: list[float]) -> FloatArray:
        return np.array(values or [0.0] * self.size)

    def positions(self, time: FloatArray | float) -> FloatArray:
        """Of every member, at one time or at one each."""
        elapsed = np.broadcast_to(time - self.spec.release_time, len(self._start))
        if self.spec.dynamics == "uniform":
            position, velocity, elapsed = (
                self._start[:, : self.size],
                self._start[:, self.size :],
                elapsed[:, None],
            )
            return position + elapsed * (velocity + elapsed / 2 * self._vector(self.spec.acceleration))
        try:
            return Kepler().moved(self._start, elapsed)[:, :3]
        except EstimationError as error:
            raise InputError(f"the cloud cannot be followed: {error}") from None

    def _moment_row(
        self, time: float, points: FloatArray, axes: list[str], sigma: float = 0.0
    ) -> dict[str, float]:
        moment = member_moment(points, covariance=sigma**2 * np.eye(self.size) if sigma else None)
        elements = [f"scm_{axes[i][0]}{axes[j][0]}" for i, j in zip(*pairs(self.size), strict=True)]
        return dict(
            zip(["time", *axes, *elements], [time, *moment.centroid, *packed(moment.scm)], strict=True)
        )

    @cached_property
    def true_rows(self) -> pl.DataFrame:
        """From the release until as long after the last look as that is after the release."""
        start = self.spec.release_time
        times = np.union1d(
            self.times,
            np.linspace(start, 2 * self.times[-1] - start + self.spec.period, _TRUE_TIMES).round(9),
        )
        if self._ranged:
            return pl.DataFrame(
                [
                    self._moment_row(
                        time, np.abs(self.positions(time) - self._vector(self.spec.site)), ["range"]
                    )
                    for time in times
                ]
            )
        return pl.DataFrame([self._moment_row(time, self.positions(time), self.axes) for time in times])

    @property
    def truth(self) -> Truth:
        return Truth(biases_complete=True)

    def rows(self, seed: int) -> pl.DataFrame:
        rng, spec, parts = np.random.default_rng(seed), self.spec, []
        delays = np.round(rng.uniform(0, spec.period, spec.members), 9) * spec.staggered
        for time in self.times:
            points = self.positions(time + delays)
            if spec.seen_as in ("scan", "monopulse"):
                look = (self._scan if spec.seen_as == "scan" else self._pulse)(
                    rng, points - self._vector(spec.site)
                )
                site = dict(
                    zip((f"sensor_{name}" for name in self.axes), self._vector(spec.site), strict=True)
                )
                parts.append(pl.DataFrame({"time": time, **({} if self._ranged else site), **look}))
                continue
            points = points + spec.sigma * rng.normal(size=points.shape)
            if spec.seen_as == "moments":
                row, sigma = (
                    self._moment_row(time, points, self.axes, spec.sigma),
                    spec.sigma / np.sqrt(spec.members),
                )
                parts.append(pl.DataFrame([row | ({"sigma": sigma} if sigma else {})]))
            else:
                columns = {
                    "time": time + delays,
                    "member": np.arange(1, spec.members + 1),
                    **dict(zip(self.axes, points.T, strict=True)),
                }
                parts.append(pl.DataFrame(columns | ({"sigma": spec.sigma} if spec.sigma else {})))
        return pl.concat(parts)

    def _lattice(self, indices: IntArray, *, whole: bool) -> tuple[IntArray, IntArray]:
        """The cells that a look reports, and each member's.

        Without noise, a scan reports only those with members.
        """
        if whole:
            margin = _MARGIN * bool(self.spec.noise_power)
            low = indices.min(axis=0) - margin
            low[0] = max(low[0], 0)
            shape = indices.max(axis=0) + margin + 1 - low
            self._check_rows(float(np.prod(shape.astype(float))))
            return np.indices(shape).reshape(len(shape), -1).T + low, np.ravel_multi_index(
                tuple((indices - low).T), shape
            )
        cells, cell = np.unique(indices, axis=0, return_inverse=True)
        self._check_rows(len(cells))
        return cells, cell.ravel()

    def _check_rows(self, count: float) -> None:
        if count * self.spec.looks > MOST_ROWS:
            raise InputError(
                f"looks of {count:,.0f} cells make over {MOST_ROWS:,} rows; widen the gate or the "
                "beam, or take fewer looks"
            )
        announce(_CELLS_FOR_A_ROW * count * self.spec.looks)

    def _polar(self, offsets: FloatArray) -> FloatArray:
        """Rows of range, azimuth and elevation."""
        east, north, up = np.pad(offsets, ((0, 0), (0, 3 - self.size))).T
        return np.array(
            [np.linalg.norm(offsets, axis=1), np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))]
        )

    def _scan(self, rng: np.random.Generator, offsets: FloatArray) -> dict[str, FloatArray]:
        spec, polar = self.spec, self._polar(offsets)
        pointing = self._polar(offsets.mean(axis=0, keepdims=True))[1, 0]
        polar[1] = pointing + wrap_signed(polar[1] - pointing)
        steps = np.array([spec.gate, np.radians(spec.beam), np.radians(spec.beam)])[: self.size]
        cells, cell = self._lattice(
            np.floor(polar[: self.size].T / steps).astype(np.int64), whole=bool(spec.noise_power)
        )
        voltages = _summed(cell, _complex_normal(rng, 1 / spec.members, (spec.members,)), len(cells))
        voltages += _complex_normal(rng, spec.noise_power, (len(cells),))
        distance, *angles = ((cells + 0.5) * steps).T
        named = [np.degrees(angles[0] % TURN), *np.clip(np.degrees(angles[1:]), -90, 180)] if angles else []
        return {
            "range": distance,
            **dict(zip(("azimuth", "elevation"), named, strict=False)),
            "power": np.abs(voltages) ** 2,
        }

    def _pulse(self, rng: np.random.Generator, offsets: FloatArray) -> dict[str, FloatArray | float]:
        """The beam points at the true centroid."""
        spec, distance = self.spec, np.linalg.norm(offsets, axis=1)
        _, azimuth, elevation = self._polar(offsets.mean(axis=0, keepdims=True))
        right, above, _ = (
            sight_basis(azimuth, elevation)[0, :, : self.size] @ offsets.T / np.maximum(distance, 1e-9)
        )
        gates, gate = self._lattice(np.floor(distance[:, None] / spec.gate).astype(np.int64), whole=True)
        echoes = _complex_normal(rng, 1 / spec.members, (spec.members,))
        pointing = {
            "azimuth": float(np.degrees(azimuth[0] % TURN)),
            "elevation": float(np.degrees(elevation[0])),
        }
        columns: dict[str, FloatArray | float] = {
            "range": (gates[:, 0] + 0.5) * spec.gate,
            **dict(list(pointing.items())[: self.size - 1]),
        }
        for name, gain in [("sum", 1), ("traverse", right), ("elevation", above)][: self.size]:
            voltages = _summed(gate, gain * echoes, len(gates)) + _complex_normal(
                rng, spec.noise_power, (len(gates),)
            )
            columns |= {f"{name}_i": voltages.real, f"{name}_q": voltages.imag}
        return columns
