"""Steady motion in a plane, fitted to positions or to ranges and azimuths."""

from estimation.methods.track.fit import Track, fit_track

__all__ = ["Track", "fit_track"]
