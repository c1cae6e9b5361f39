"""Analyses, and the life of the jobs that run them."""
