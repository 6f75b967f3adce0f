"""The command line: arguments in, summary out."""
