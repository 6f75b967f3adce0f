"""Greedy and swaps in supersteps, on a sparse graph that stays spread over the ranks."""
