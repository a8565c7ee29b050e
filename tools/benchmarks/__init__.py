"""Timings of the product, each beside a reference timed in the same run. See tools/bench.py."""
