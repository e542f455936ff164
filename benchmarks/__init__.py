"""Benchmarks: ratios measured in one run. Start them with `make bench`."""
