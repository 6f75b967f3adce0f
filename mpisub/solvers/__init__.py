"""The distributed algorithms that choose rows."""
