"""Sequential tracking of targets that may manoeuvre."""

from estimation.core.filtering.tracker import Filtered, filter_track

__all__ = ["Filtered", "filter_track"]
