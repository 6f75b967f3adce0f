"""Algorithms 1 to 7 of Liu and Vondrák, "Submodular Optimization in the MapReduce Model" (2019).

Each of Algorithms 4 to 7 is a generator, whose one `yield` is the paper's "send to the central
machine". What comes before it runs on every machine, and what comes after on the centre alone.
That lets `algorithms.threshold` run several at once, with one pass over the rows for them all.
It also calls PartitionAndSample, the first line of each box, and passes the sample S in. The centre
is one of the machines, so it has G0 already where a box says to compute it again.
"""
