"""Jinja2 templates: their folders, their checks at the commit, and rendering."""
