"""Faults of the echoes that bias every epoch alike, so that no residual shows them."""

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.kinds.adapter.selection import Selection
from estimation.methods.cloud import Moment
from estimation.methods.cloud.floor import Edges, edges_of, noise_floor

# Below this variance, in cells squared, the SCM depends on where the cloud lies within a cell.
_RESOLVED, _MOST_UNRESOLVED = 0.25, 0.5


class EchoChecks:
    """Gathers what each look shows, and then warns."""

    def __init__(self, selection: Selection, noise: float, pulses: float, gains: FloatArray) -> None:
        self._selection, self._noise, self._pulses, self._gains = selection, noise, pulses, gains
        self._sensor, self._range = selection.sensor_index, selection.column("range")
        self._edges: dict[int, list[Edges]] = {}
        self._unresolved: list[bool] = []

    def add(
        self,
        rows: IntArray,
        cells: FloatArray,
        power: FloatArray,
        moment: Moment,
        axes: FloatArray,
        steps: FloatArray,
    ) -> None:
        """`power` is as received, and the cells are `steps` long on their `axes`."""
        if edges := edges_of(cells, power, self._gains[rows], self._range[rows]):
            self._edges.setdefault(int(self._sensor[rows[0]]), []).append(edges)
        variances = np.diag(axes @ moment.scm @ axes.T)
        self._unresolved.append(bool(np.any((steps > 0) & (np.abs(variances) < _RESOLVED * steps**2))))

    def warn(self) -> None:
        floors = (noise_floor(looks, self._noise, self._pulses) for looks in self._edges.values())
        if (floor := next((each for each in floors if each is not None), None)) is not None:
            self._selection.warn(
                "noise_floor",
                f"The outermost cells hold a floor of about {floor:.2g}, but noise_power is "
                f"{self._noise:.2g}. If that is the receiver's noise, the SCM is too "
                f"{'large' if floor > self._noise else 'small'} and the limits cannot be trusted. Give its "
                "power as noise_power. If it is the cloud's own, the looks do not cover the cloud.",
            )
        if np.mean(self._unresolved) > _MOST_UNRESOLVED:
            self._selection.warn(
                "unresolved",
                "In most looks the cloud's RMS size is under half a gate or cell. Its size that way is "
                "not measured, and the limits cannot be trusted. Use narrower gates or cells.",
            )
