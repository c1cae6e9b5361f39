"""The names of a cloud's axes, and of the columns on them."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.core.geometry.frames import EarthFrame
from estimation.figures.positions import AXES, Columns
from estimation.files.messages import InputError, listing
from estimation.methods.cloud.frame import CloudFrame
from estimation.methods.cloud.symmetric import pairs, unpacked

GEODETIC = ("lat", "lon", "height")


@dataclass(frozen=True)
class Space(CloudFrame):
    """A cloud's frame, whose axes are called x, y and z if it is `lettered`."""

    lettered: bool = False

    @property
    def names(self) -> list[str]:
        return [("xyz" if self.lettered else AXES)[axis] for axis in self.axes] or ["range"]

    def elements(self, prefix: str = "scm_", *, as_read: bool = False) -> list[str]:
        """The columns of a packed symmetric matrix. The reader gives x, y and z the other names."""
        letters = [name[0] for name in (Space(self.axes).names if as_read else self.names)]
        return [prefix + letters[i] + letters[j] for i, j in zip(*pairs(self.size), strict=True)]

    def columns(self, points: FloatArray, time: FloatArray) -> Columns:
        """A centroid's, with its latitude and longitude on the Earth."""
        columns = dict(zip(self.names, points.T, strict=True))
        if isinstance(self.frame, EarthFrame):
            lat, lon, height = self.geodetic(points, time).T
            columns |= zip(GEODETIC[: self.size], (np.degrees(lat), np.degrees(lon), height), strict=False)
        return columns

    def scms_in(self, rows: pl.DataFrame, places: FloatArray) -> FloatArray:
        """Each row's SCM, from the east, north and up of its place onto these axes."""
        names = self.elements(as_read=True)
        if absent := [
            shown for name, shown in zip(names, self.elements(), strict=True) if not has(rows, name)
        ]:
            raise InputError(f"moments on {listing(self.names)} need {listing(absent, 6)} too")
        return self.rotated(unpacked(rows.select(names).to_numpy()), places, rows["time"].to_numpy())


def is_lettered(headers: list[tuple[str, str | None]], *, inertial: bool) -> bool:
    """Whether the file calls its axes x, y and z. Inertial ones are, unless it says otherwise."""
    named = [header for header, name in headers if name and name.removeprefix("sensor_") in AXES]
    lettered = any(re.search(r"(?<![a-z])[xyz](?![a-z])", header.lower()) for header in named)
    return lettered or (inertial and not any(name in AXES for _, name in headers))


def has(rows: pl.DataFrame, name: str) -> bool:
    return name in rows.columns and rows[name].count() > 0
