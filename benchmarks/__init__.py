"""Benchmarks: `suite/` is run by asv, and each other module as `python -m benchmarks.NAME`."""
