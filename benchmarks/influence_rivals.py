"""pynetim's algorithms on a directed edge list, with chances of 1 / in-degree. Prints 50 labels.

Usage: influence_rivals.py {IMM,OPIM-C} FILE
"""

import json
import sys

import numpy as np
import pynetim

K, EPSILON = 50, 0.1

if __name__ == "__main__":
    rival, path = sys.argv[1:]
    names, ends = np.unique(np.loadtxt(path, np.int64), return_inverse=True)
    edges = ends.reshape(-1, 2)
    edges = edges[edges[:, 0] != edges[:, 1]]
    chances = 1 / np.bincount(edges[:, 1])[edges[:, 1]]
    graph = pynetim.IMGraph(edges.tolist(), chances.tolist(), directed=True, renumber=False)
    if rival == "IMM":
        seeds = pynetim.IMMAlgorithm(graph, "IC", EPSILON, random_seed=0).run(K)
    else:
        seeds = pynetim.OPIMCAlgorithm(graph, "IC", random_seed=0).run(K, EPSILON)
    print(json.dumps({"labels": names[list(seeds)].tolist()}))
