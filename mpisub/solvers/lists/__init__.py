"""Facility location at any k, on each client's list of its nearest candidates."""
