"""One Kalman filter and smoother, of any state size, and its tuning."""

from estimation.core.filtering.kalman import KalmanFilter
from estimation.core.filtering.streams import Filtered
from estimation.core.filtering.tracker import filter_track

__all__ = ["Filtered", "KalmanFilter", "filter_track"]
