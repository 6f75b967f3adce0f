"""Duplicates: keep each row, in order, unless a kept one is within a radius of it."""
