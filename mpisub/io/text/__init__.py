"""Lines, tokens and grids: what the readers of text share."""
