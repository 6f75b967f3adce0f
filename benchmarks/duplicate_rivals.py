"""What users remove duplicates with today. Prints the kept rows as JSON.

Usage: duplicate_rivals.py {SemDeDup,SemHash} FILE.npy COSINE
"""

import json
import sys

import numpy as np


def sem_dedup(rows: np.ndarray, cosine: float) -> list[int]:
    """Abbas and others, 2023: within a cluster, drop a row that is like one farther out."""
    import faiss

    means = faiss.Kmeans(rows.shape[1], round(len(rows) ** 0.5), spherical=True)
    means.train(rows)
    likeness, labels = (found.ravel() for found in means.index.search(rows, 1))
    order, kept = np.lexsort((likeness, labels)), []
    for at in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        kept += at[np.triu(rows[at] @ rows[at].T, 1).max(axis=0) < cosine].tolist()
    return kept


def sem_hash(rows: np.ndarray, cosine: float) -> list[int]:
    from semhash import SemHash

    class Stored:
        def encode(self, names: list[str], **_: object) -> np.ndarray:
            return rows[list(map(int, names))]

    index = SemHash.from_embeddings(rows, list(map(str, range(len(rows)))), Stored())
    return list(map(int, index.self_deduplicate(threshold=cosine).selected))


if __name__ == "__main__":
    rival, path, threshold = sys.argv[1:]
    kept = {"SemDeDup": sem_dedup, "SemHash": sem_hash}[rival](np.load(path), float(threshold))
    print(json.dumps({"indices": kept}))
