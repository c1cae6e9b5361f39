"""Crossfix's web workbench, REST API and command line."""

__version__ = "0.2.0"
