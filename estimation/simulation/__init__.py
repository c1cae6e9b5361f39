"""Simulated motion and measurements, with their truth."""

from estimation.simulation.paths import Leg, Path
from estimation.simulation.sensing import Bias, Coverage, Scanner, Scans, scans_of

__all__ = ["Bias", "Coverage", "Leg", "Path", "Scanner", "Scans", "scans_of"]
