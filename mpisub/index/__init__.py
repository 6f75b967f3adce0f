"""Nearest-neighbour search under any metric: flat and inverted-file indexes, and k-means."""
