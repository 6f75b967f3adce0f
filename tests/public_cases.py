"""What sequential greedy gives on each public file, computed independently of mpisub."""

from dataclasses import dataclass, field


@dataclass
class Case:
    name: str
    k: int
    rows: int
    value: float | None = None
    first: tuple = ()
    options: dict = field(default_factory=dict)
    optimum: int | None = None
    distance: float | None = None
    default_share: float = 0.995
    tolerance: float = 2e-6


def case_id(case):
    return "-".join(map(str, [case.name, case.k, *case.options.values()]))


DIRECTED = {"directed": True}
COSINE = {"metric": "cosine"}
TRANSPOSED = {"transpose": True}
FEATURES = {"objective": "feature-based"}

# fmt: off
CASES = [
    Case("retail.dat", 50, 88162, 2213, (70924, 18018, 76618, 81314, 5930)),
    Case("retail.dat", 500, 88162, 7996, (70924, 18018, 76618, 81314, 5930)),
    Case("rail507.dat", 50, 63009, 350, (21594, 39557, 1578), default_share=0.95),
    Case("groceries.csv", 10, 9835, 119, (1216, 2938, 5610), default_share=0.98),
    Case("ca-GrQc.txt", 100, 5242, 1954, ("21012", "15244", "13929"), optimum=1969),
    Case("facebook_combined.txt", 5, 4039, 3463, ("107", "1684", "1912"), optimum=3463),
    Case("wiki-Vote.txt", 50, 7115, 2257, ("2565", "11", "457"), DIRECTED, optimum=2263),
    Case("web-NotreDame.txt.gz", 1000, 325729, 147103, ("7137", "289125", "289128"), DIRECTED),
    Case("mnist-test.h5", 100, 10000, 47540.17, (2462, 3768, 6085), FEATURES),
    Case("mnist-test.h5", 100, 10000, None, (6632, 1438, 3211, 4610, 6365), distance=2521366.65),
    Case("mnist-test.h5", 100, 10000, 7989.288, (7853, 3264, 4213, 2817, 4097), COSINE,
         default_share=0.998),
    Case("delaunay_n13.mtx", 100, 8192, 981, (3976, 4480, 6736)),
    Case("r8-train-all-terms.txt", 100, 5485, 13650.85, (2901, 1977, 705), FEATURES),
    Case("a9a-relabelled.svm", 50, 32560, 256.3, (), FEATURES, tolerance=2e-3),  # many ties
    Case("10x_v3_matrix.mtx.gz", 20, 1107, 446.905, (575, 408, 1029), FEATURES | TRANSPOSED),
    Case("10x_v3_filtered_feature_bc_matrix.h5", 20, 1107, 446.905, (575, 408, 1029), FEATURES),
    Case("winequality-white.csv", 10, 4898, distance=230.943, tolerance=3e-6),
    Case("parkinsons_updrs.data", 10, 5875, None, (3051, 2324, 2411), distance=454.270),
    Case("pbmc68k_reduced.h5ad", 10, 700, None, (22, 17, 173), distance=988.984),
    Case("pbmc68k_reduced_legacy.h5ad", 10, 700, None, (22, 17, 173), distance=988.984),
]
# fmt: on
