"""A type for each thing that a sensor measures, and rows of them."""
