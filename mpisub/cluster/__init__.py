"""Everything that touches MPI: launch checks, rounds, exchanges and failure."""
