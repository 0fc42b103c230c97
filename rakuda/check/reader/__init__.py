"""Reads the bodies of the project's functions, for the rules. Nothing of them is run."""
