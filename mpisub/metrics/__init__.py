"""How rows are compared: the table of metrics, and the exact similarity of a pair."""
