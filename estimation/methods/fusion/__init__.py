"""A tracker for each sensor and a fused one, and whether the sensors agree (Beard 2006)."""
