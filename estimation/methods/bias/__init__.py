"""Sensors' biases, from their plots of the same targets (Beard 2006)."""

from estimation.methods.bias.batch import Biases, estimate_biases
from estimation.methods.bias.terms import TERMS

__all__ = ["TERMS", "Biases", "estimate_biases"]
