"""Generated instances and scaling studies."""
