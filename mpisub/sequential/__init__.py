"""One machine's loops over rows, for any f: scan, filter, lazy greedy and swap."""
