"""Graph cut at 10% of centred rows: its time against facility location's, and its value.

python benchmarks/graph_cut.py fashion.npy [ROWS_FOR_EXACT_GREEDY]
"""

import sys
import time

import numpy as np

import mpisub


def timed(rows, **options):
    start = time.process_time()
    return mpisub.select(rows, len(rows) // 10, **options), time.process_time() - start


def main(path, few=10_000):
    rows = np.load(path).astype(np.float32)
    centred = rows - rows.mean(axis=0)
    for options in {}, {"objective": "graph-cut"}:
        timed(centred[:6000], **options)  # so that no kernel is compiled on the clock
    (_, plain), (cut, seconds) = timed(rows), timed(centred, objective="graph-cut")
    print(
        f"facility location {plain:.1f} s, graph cut {seconds:.1f} s: {seconds / plain:.2f} times"
    )
    print(f"value {cut.value:,.0f}, from {cut.sampled_clients} clients")
    exact, slow = timed(
        centred[: int(few)], objective="graph-cut", algorithm="greedy", clients="all"
    )
    print(f"{int(few):,} rows: exact greedy {slow:.1f} s")
    for clients in None, cut.sampled_clients:
        ours, quick = timed(centred[: int(few)], objective="graph-cut", clients=clients)
        print(f"clients={clients}: {quick:.1f} s, {ours.value / exact.value:.3%} of its value")


if __name__ == "__main__":
    main(*sys.argv[1:])
