"""Generated instances, and studies: scaling, comparisons and the paper's claims."""

KINDS = ("zipf", "planted", "few-large", "blobs", "ba", "hard")
#: The command that a study launches for its selections. It is not for users.
BATCH_COMMAND = "study-batch"
#: The `--run` that scores random rows.
RANDOM = "random"
