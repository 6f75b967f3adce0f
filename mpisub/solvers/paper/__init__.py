"""Algorithms 1 to 7 of Liu and Vondrák, "Submodular Optimization in the MapReduce Model" (2019).

Each of Algorithms 4 to 7 is a generator, whose one `yield` is the paper's "send to the central
machine". What comes before it runs on every machine, and what comes after on the centre alone.
That lets `algorithms.threshold` run several at once, with one pass over the rows for them all.

| in a box | here |
| --- | --- |
| S ← PartitionAndSample(V) | `algorithms.threshold` calls it, and passes S in as `sample` |
| ∅ | `job.nothing`; with `--initial`, f itself is measured from those rows |
| for j = ... | lists with an item for each j, which Algorithms 1 and 2 take whole |
| compute G0 as in the first round | nothing: the centre is one of the machines, and has it |
| G* ← argmax f(G_j) | each box returns every G_j, and `algorithms.threshold` keeps the best |
| R_i | `journal.survivors` makes the pass. More rows may arrive, but fail the centre's scan too |

`--finish none` always runs these boxes. On large inputs the default takes a shortcut instead.
docs/paper.md describes it, and lists where the code departs from the paper, and why.
"""
