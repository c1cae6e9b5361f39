"""A position at each epoch, from the sightings of several stations (Strand 1963)."""

from estimation.methods.triangulation.crossing import Failure
from estimation.methods.triangulation.fit import Triangulation, triangulate

__all__ = ["Failure", "Triangulation", "triangulate"]
