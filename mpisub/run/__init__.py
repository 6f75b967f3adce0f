"""One run, in order: options, load, solve, report."""
