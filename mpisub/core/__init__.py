"""Rows, sums, seeds, notes and threads: what every layer uses."""
