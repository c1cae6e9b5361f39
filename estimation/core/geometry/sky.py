"""Right ascension and declination, as directions on the turning Earth."""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, apply

_UNIX_EPOCH, _DAY, _HOUR = 2_440_587.5, 86_400.0, 3_600.0
_EARTH_RATE = 7.292_115_855e-5


def sky_axes(ra: FloatArray, dec: FloatArray, unix_time: FloatArray, of_date: BoolArray) -> FloatArray:
    """Matrices whose rows point east on the sky, north on it, and at the target, on Earth-fixed axes.

    Angles that are not `of_date` are in the ICRS (J2000), as measured against catalogue stars, so they get
    those stars' aberration, then precession and nutation (IAU 2006/2000A). UTC stands for UT1, which costs at
    most 14″. There is no refraction, since the stars shared it.
    """
    import erfa

    hours, hour = np.unique(np.round(unix_time / _HOUR) * _HOUR, return_inverse=True)
    date = _UNIX_EPOCH, hours / _DAY
    to_date = erfa.pnm06a(*date)
    sidereal = erfa.gst06(*date, *date, to_date)[hour] + _EARTH_RATE * (unix_time - hours[hour])
    velocity = erfa.ufunc.epv00(*date)[1]["v"][hour] / erfa.DC

    pointing = erfa.s2c(ra, dec)
    east = np.column_stack([-np.sin(ra), np.cos(ra), np.zeros(len(ra))])
    aberrated = erfa.ab(pointing, velocity, 1.0, np.sqrt(1 - np.sum(velocity**2, axis=1)))
    turn = erfa.rz(sidereal, np.where(of_date[:, None, None], np.eye(3), to_date[hour]))
    axes = east, np.cross(pointing, east), np.where(of_date[:, None], pointing, aberrated)
    return np.stack([apply(turn, each) for each in axes], axis=1)
