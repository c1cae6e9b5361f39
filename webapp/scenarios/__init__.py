"""Scenarios, with their sensors and observation sets."""
