"""Scenarios as documents, and the one simulator that turns them into observations with their truth."""
