"""Choose the nodes of a network from which a message spreads farthest.

With an edge list on disk, the same is
`mpisub select graph.txt -k 20 --objective influence --certify`.
"""

import random

import numpy as np
from scipy import sparse

import mpisub

# A network in which new nodes link to popular ones. Row u has the nodes that u can pass it to.
random.seed(0)
edges, ends = set(), [0]
for node in range(1, 5000):
    for other in random.choices(ends, k=3):
        edges |= {(node, other), (other, node)}
        ends += [node, other]
graph = sparse.csr_array((np.ones(len(edges)), tuple(zip(*edges, strict=True))))

cascades = {"objective": "influence", "diffusion": "ic"}
result = mpisub.select(graph, k=20, certify=True, **cascades)
print(f"Nodes {result.indices} reach about {result.value:.0f} of {result.n}.")
print(f"With {result.confidence:.0%} confidence, none reach more than {result.upper_bound:.0f}.")

at_random = mpisub.evaluate(graph, random.sample(range(result.n), 20), **cascades)
print(f"20 random nodes reach about {at_random.value:.0f}.")
