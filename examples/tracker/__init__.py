"""An issue tracker for several teams. `app.py` puts it together."""
