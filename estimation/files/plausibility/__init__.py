"""What was read, but is probably not what was meant: warnings, and the faults that can be mended."""
