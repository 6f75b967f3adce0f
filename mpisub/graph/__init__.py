"""A weighted graph that is spread over the ranks by row, and the exchange of its halo."""
