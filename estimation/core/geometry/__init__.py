"""Angles, frames, geodesy, map projections and ellipses."""
