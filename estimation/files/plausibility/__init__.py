"""Warnings of what was read, but is probably not what was meant."""
