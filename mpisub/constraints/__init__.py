"""Which sets of rows are feasible: at most k, quotas, a budget or a cover."""
