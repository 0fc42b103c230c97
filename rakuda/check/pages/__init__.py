"""Reads templates, and holds them against the views that render them and the routes they name."""
