"""Sensors' biases, from their plots of the same targets (Beard 2006)."""

from estimation.bias.batch import Biases, estimate_biases
from estimation.bias.terms import TERMS

__all__ = ["TERMS", "Biases", "estimate_biases"]
