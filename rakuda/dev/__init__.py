"""The pages of `rakuda serve --dev`. Nothing imports this package without that flag."""
