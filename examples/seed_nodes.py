"""Choose the nodes of a graph that reach the most others in one step.

With an edge list on disk, the same is `mpisub select graph.txt -k 20 --certify`.
"""

import random

import mpisub

# A graph in which new nodes link to popular ones. A node reaches itself and its neighbours.
random.seed(0)
reach, ends = [{0}], [0]
for node in range(1, 5000):
    reach.append({node})
    for other in random.choices(ends, k=3):
        reach[node].add(other)
        reach[other].add(node)
        ends += [node, other]

result = mpisub.select(reach, k=20, algorithm="greedy", finish="swap", certify=True)
print(f"Nodes {result.indices} reach {result.value:.0f} of {result.n}.")
print(f"No 20 nodes reach more than {result.upper_bound:.0f}.")
