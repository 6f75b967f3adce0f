"""The functions f and their compiled kernels. No MPI and no files."""
