"""Reads the annotations, signatures and models that users write."""
