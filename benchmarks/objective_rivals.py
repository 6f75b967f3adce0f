"""What users run today for k-center and graph cut, in the peers' own environment.

Usage: objective_rivals.py {loop,maxmin,graph-cut} FILE K, or objective_rivals.py molecules FILE N
"""

import json
import sys
from typing import Any

import numpy as np

_LINKS = """C CC C(C) C(=O) C(=O)N NC(=O) O N N(C) S S(=O)(=O) C=C C#C C(F)(F) C(O) C(=O)O C(C#N)
c1ccc(cc1) c1cccc(c1) c1ccc(nc1) c1cnc(nc1) c1ccc(s1) c1ccc(o1) c1cc(F)c(cc1) c1cc(Cl)c(cc1)
c1nc(no1) c1cn(nn1) c1csc(n1) c1cc(OC)c(cc1) c1ccc2cc(ccc2c1) c1ccc2[nH]c(cc2c1) c1ccc2nc(sc2c1)
C1CCC(CC1) C1CCN(CC1) N1CCN(CC1) N1CCC(C1) C1CC(C1) C1COC(C1) N1CCOC(C1) C1(CC1)"""


def molecules(path: str, n: int) -> dict[str, Any]:
    """Save Morgan fingerprints of random chains of common fragments, dense and sparse."""
    from rdkit import Chem
    from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator
    from scipy import sparse

    random, links = np.random.default_rng(0), _LINKS.split()
    morgan, bits = GetMorganGenerator(radius=2, fpSize=2048), np.empty((n, 2048), np.uint8)
    for line in bits:
        smiles = "".join(links[at] for at in random.integers(0, len(links), random.integers(4, 10)))
        line[:] = morgan.GetFingerprintAsNumPy(Chem.MolFromSmiles(f"C{smiles}C"))
    sparse.save_npz(path.removesuffix(".npy") + ".npz", sparse.csr_array(bits), compressed=False)
    np.save(path, bits)
    return {}


def loop(path: str, k: int) -> dict[str, Any]:
    x = np.load(path)
    norms, nearest, picks = np.einsum("ij,ij->i", x, x), np.full(len(x), np.inf, x.dtype), []
    for _ in range(k):
        picks.append(row := int(nearest.argmax()))
        np.minimum(nearest, norms - 2 * (x @ x[row]) + norms[row], out=nearest)
    return {"indices": picks, "radius": float(nearest.max()) ** 0.5}


def maxmin(path: str, k: int) -> dict[str, Any]:
    """One more pick than k gives the radius of the k."""
    from rdkit import DataStructs
    from rdkit.SimDivFilters.rdSimDivPickers import MaxMinPicker

    if path.endswith(".npy"):
        packed = np.packbits(np.load(path), axis=1, bitorder="little")
        prints = [DataStructs.CreateFromBinaryText(line.tobytes()) for line in packed]
    else:
        stored = np.load(path)
        starts, columns, (n, width) = stored["indptr"].tolist(), stored["indices"], stored["shape"]
        prints = [DataStructs.ExplicitBitVect(int(width)) for _ in range(n)]
        for row, bits in enumerate(prints):
            bits.SetBitsFromList(columns[starts[row] : starts[row + 1]].tolist())
    *picks, farthest = MaxMinPicker().LazyBitVectorPick(prints, len(prints), k + 1, firstPicks=[0])
    alike = DataStructs.BulkTanimotoSimilarity(prints[farthest], [prints[row] for row in picks])
    return {"indices": picks, "radius": 1 - max(alike)}


def graph_cut(path: str, k: int) -> dict[str, Any]:
    """submodlib's memory climbs for minutes, so it gives no answer beyond half the machine's."""
    import h5py
    from submodlib import GraphCutFunction

    rows = h5py.File(path)["images"][:].astype(np.float64)
    try:
        function = GraphCutFunction(len(rows), "dense", 0.4, data=rows, metric="cosine")
        picks, gains = zip(*function.maximize(k, "LazyGreedy", show_progress=False), strict=True)
    except MemoryError:
        return {}
    return {"indices": picks, "value": sum(gains)}


if __name__ == "__main__":
    task, file, count = sys.argv[1:]
    tasks = {"molecules": molecules, "loop": loop, "maxmin": maxmin, "graph-cut": graph_cut}
    print(json.dumps(tasks[task](file, int(count))))
