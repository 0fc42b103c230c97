"""Finds the decorated functions of a package, and those that would be lost."""
