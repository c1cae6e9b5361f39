"""Users' files to one canonical table, and tables back to files."""
