"""From the result of a view to a body."""
