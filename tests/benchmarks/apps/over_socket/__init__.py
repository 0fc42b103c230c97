"""The apps of the sockets part. Each module has `plain`, and `api` with CORS around it."""
