"""Typed tables, whatever they are stored in: from their columns to rows."""
