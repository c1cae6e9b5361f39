"""Crossfix's web workbench, REST API and command line."""

__version__ = "0.1.0"
