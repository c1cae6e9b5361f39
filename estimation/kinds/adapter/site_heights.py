"""A site with no height is taken to be at 0. Where that changes the answer, the user is told by how much."""

from typing import TYPE_CHECKING

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.files.messages import listing, quoted
from estimation.kinds.adapter.coordinates import site_coordinates, target_coordinates

if TYPE_CHECKING:
    from estimation.kinds.adapter.selection import Selection

# In metres. The height to try is the greatest of these that is under a tenth of the ranges.
_TRIALS = (500.0, 50.0, 5.0, 0.5)
# A shift matters from this share of the range's error, or of the range where no error is stated.
_OF_ERROR, _OF_RANGE = 0.5, 1e-4


def warn_of_blank_heights(
    selection: "Selection", seen: BoolArray, elevation: FloatArray, *, slant: BoolArray | bool = False
) -> None:
    """`seen` marks the rows that are measured from their sites, and `elevation` has the angles in use."""
    sites = site_coordinates(selection)
    blank = seen & sites.given & np.isnan(sites.level)
    if not blank.any() or selection.site_is_assumed:
        return
    level, distance = target_coordinates(selection).level, selection.column("range")
    # In a flat frame where no site or target has a height of its own, up is simply counted from the sensors.
    if (
        not sites.is_geodetic.any()
        and np.isnan(sites.level[seen]).all()
        and np.isnan(selection.column("height")).all()
    ):
        return
    lifted = blank & np.isnan(level + distance) & (~np.isnan(elevation) | slant)
    effects, plots = [], blank & (distance > 0) & ~np.isnan(level)
    if plots.any():
        reach, rise = distance[plots], level[plots]
        trial = next((each for each in _TRIALS if each <= np.median(reach) / 10), _TRIALS[-1])
        ground, moved = (np.sqrt(np.maximum(reach**2 - (rise - site) ** 2, 0)) for site in (0, trial))
        shift, sigma = np.abs(moved - ground), selection.error("sigma_range")[plots]
        plots[plots] = shift > np.where(np.isnan(sigma), _OF_RANGE * reach, _OF_ERROR * sigma)
        if plots.any():
            most = f"{shift.max():,.0f}" if shift.max() >= 10 else f"{shift.max():.2g}"
            effects.append(f"At {trial:g} m, its plots would move by up to {most} m along the ground.")
    if lifted.any():
        effects.append("Each metre of it raises the heights that it measures by a metre.")
    if effects:
        names = listing(map(quoted, selection.rows["sensor"].filter(plots | lifted).unique().sort()))
        selection.warn(
            "site_assumed",
            f"No height is given for the site of {names}, so 0 is used. {' '.join(effects)} Give the height, "
            "or 0 if that is right.",
        )
