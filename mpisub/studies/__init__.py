"""Generated instances and scaling studies."""

KINDS = ("zipf", "planted", "few-large", "blobs", "hard")
