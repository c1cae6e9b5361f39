"""From a file's rows to measurements."""
