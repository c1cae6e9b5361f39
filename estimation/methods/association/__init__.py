"""Whether two sensors' reports are of one object, and which reports go together."""

from estimation.methods.association.agreement import Agreement, Gaussians, agreement, fuse
from estimation.methods.association.matching import Matching, match_reports

__all__ = ["Agreement", "Gaussians", "Matching", "agreement", "fuse", "match_reports"]
