"""The kinds of analysis. Each is a package with its parameters, its run and its figures."""
