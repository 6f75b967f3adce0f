"""Readers that yield blocks of rows, and writers."""
