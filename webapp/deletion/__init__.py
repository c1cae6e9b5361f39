"""Deleting things, and saying first what goes with them."""
