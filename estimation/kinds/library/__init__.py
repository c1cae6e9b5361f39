"""What `import crossfix` is made of: its sources of data, its other arguments and its result."""
