"""All that knows pydantic. Its modules are imported only for an app that uses it."""
