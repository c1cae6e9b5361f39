"""Files on their way in: looked at, corrected, and then imported."""
