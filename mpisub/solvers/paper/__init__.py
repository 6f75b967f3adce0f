"""Algorithms 1 to 7 of Liu and Vondrák, "Submodular Optimization in the MapReduce Model" (2019).

Each of Algorithms 4 to 7 is a generator, whose one `yield` is the paper's "send to the central
machine". What comes before it runs on every machine, and what comes after on the centre alone.
That lets `solvers.threshold` run several at once, with one pass over the rows for them all.

| in a box | here |
| --- | --- |
| S ← PartitionAndSample(V) | `solvers.threshold` calls it, and passes S in as `sample` |
| ∅ | `problem.nothing`; with `--initial`, f itself is measured from those rows |
| for j = ... | lists with an item for each j, which Algorithms 1 and 2 take whole |
| compute G0 as in the first round | nothing: the centre is one of the machines, and has it |
| G* ← argmax f(G_j) | each box returns every G_j, and `solvers.threshold` keeps the best |
| R_i | `journal.survivors` makes the pass. More rows may arrive, but fail the centre's scan too |

`--finish none` always runs these boxes. The default takes the sample in greedy's order instead.
docs/paper.md describes that, and lists where the code departs from the paper, and why.
"""
