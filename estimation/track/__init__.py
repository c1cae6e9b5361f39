"""Steady motion in a plane, fitted to positions or to ranges and azimuths."""

from estimation.track.fit import Track, fit_track
from estimation.track.fixes import Fixes

__all__ = ["Fixes", "Track", "fit_track"]
