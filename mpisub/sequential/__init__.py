"""One machine's loops over rows, for any f: scan, filter and lazy greedy."""
