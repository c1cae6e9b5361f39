#!/usr/bin/env python
"""Crossfix's command line, which installs as `crossfix`."""

from webapp.cli import main

if __name__ == "__main__":
    main()
