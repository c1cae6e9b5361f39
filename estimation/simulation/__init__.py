"""A scenario as a document, and the simulator that makes tables of it."""
