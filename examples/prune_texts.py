"""Remove a file's duplicate lines, and keep the 10% that stand best for the rest.

    mpiexec -n 2 python examples/prune_texts.py texts.txt pruned.txt

Each rank embeds its share of the lines with all-MiniLM-L6-v2, and no rank holds all the vectors.
It needs mpisub's `texts` extra.
"""

import argparse
import os
import re
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from mpi4py import MPI
from tokenizers import Tokenizer, Truncation

import mpisub

MODEL = "Xenova/all-MiniLM-L6-v2"  # sentence-transformers' model, exported to ONNX
MODEL_FILES = ("tokenizer.json", "onnx/model.onnx")
MOST_TOKENS, TOKENS_A_BATCH = 256, 2048
world = MPI.COMM_WORLD


def lines_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from (line for line in file if line.strip())


def model_files(model: str) -> list[str]:
    if not os.path.isdir(model):
        return [hf_hub_download(model, name) for name in MODEL_FILES]
    paths = [os.path.join(model, name) for name in MODEL_FILES]
    if not all(map(os.path.isfile, paths)):
        raise ValueError(f"{model}: the folder must hold {' and '.join(MODEL_FILES)}.")
    return paths


def embedded(texts: list[str], tokenizer_file: str, network_file: str) -> np.ndarray:
    """Return the mean of each text's token vectors. Batches of one length need no padding."""
    tokenizer = Tokenizer.from_file(tokenizer_file).compile()
    cut = Truncation(max_length=MOST_TOKENS)
    tokens = [each.ids for each in tokenizer.encode_batch(texts, padding=None, truncation=cut)]
    options = onnxruntime.SessionOptions()
    on_this_node = world.Split_type(MPI.COMM_TYPE_SHARED).size
    cores = min(len(os.sched_getaffinity(0)), os.cpu_count() // on_this_node)
    options.intra_op_num_threads = max(cores, 1)
    network = onnxruntime.InferenceSession(network_file, options)

    lengths = np.array([len(ids) for ids in tokens])
    vectors = np.empty((len(texts), network.get_outputs()[0].shape[-1]), np.float32)
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        for batch in np.array_split(rows, len(rows) * length // TOKENS_A_BATCH + 1):
            ids = np.array([tokens[row] for row in batch], np.int64)
            feed = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
            vectors[batch] = network.run(None, feed)[0].mean(axis=1)
    return vectors


def prepare(texts: Path, pruned: Path, keep: str, model: str) -> tuple[int, list[str]]:
    """Find what is wrong before the work. Return the number of texts, and the model's files."""
    size = re.fullmatch(r"(\d*\.?\d+)%|\d+", keep)
    if not size or not 0 < float(keep.rstrip("%")) <= (100 if size[1] else np.inf):
        raise ValueError(f"--keep is {keep!r}; give a share such as 10%, or a number of lines.")
    count = 0
    for count, line in enumerate(lines_of(texts), 1):
        try:
            line.decode()
        except UnicodeDecodeError:
            raise ValueError(f"{texts}: text {count} is not UTF-8; convert the file.") from None
    if not count:
        raise ValueError(f"{texts}: there are no texts; give one a line.")
    if pruned.exists() and pruned.samefile(texts):
        raise ValueError(f"{pruned}: this is the input, and would be lost; choose another name.")
    if pruned.is_dir() or not os.access(pruned.parent, os.W_OK):
        raise ValueError(f"{pruned}: cannot write it; name a file in a folder that exists.")
    return count, model_files(model)


def similarity(text: str) -> float:
    if not 0 < float(text) <= 1:
        raise argparse.ArgumentTypeError("give a cosine above 0 and at most 1")
    return float(text)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("texts", type=Path, help="one text a line, in UTF-8")
    parser.add_argument("pruned", type=Path, help="gets the lines that are kept, in their order")
    parser.add_argument("--keep", default="10%", help="a share of all the lines, or a number")
    parser.add_argument(
        "--similarity", type=similarity, default=0.95, help="lines so alike are duplicates"
    )
    parser.add_argument("--model", default=MODEL, help="a name on the model hub, or a folder")
    given = parser.parse_args()

    prepared = None
    if world.rank == 0:
        try:
            prepared = prepare(given.texts, given.pruned, given.keep, given.model)
        except Exception as error:  # the hub's client raises many kinds
            print(f"prune_texts: {error}", file=sys.stderr)
    if (prepared := world.bcast(prepared)) is None:
        return 2
    count, files = prepared

    start, stop = (count * rank // world.size for rank in (world.rank, world.rank + 1))
    mine = [line.decode().strip() for line in islice(lines_of(given.texts), start, stop)]
    vectors = embedded(mine, *files)
    distinct = np.sort(mpisub.dedup(vectors, similarity=given.similarity, distributed=True).indices)
    amount = float(given.keep.rstrip("%"))
    k = max(round(amount * count / 100 if given.keep.endswith("%") else amount), 1)
    left = vectors[distinct[(start <= distinct) & (distinct < stop)] - start]
    result = mpisub.select(left, k, metric="cosine", distributed=True)

    if world.rank == 0:
        kept = set(distinct[result.indices].tolist())
        temporary = Path(f"{given.pruned}.{os.getpid()}.tmp")
        with temporary.open("wb") as file:
            file.writelines(line for row, line in enumerate(lines_of(given.texts)) if row in kept)
        temporary.replace(given.pruned)
        print(
            f"Dropped {count - len(distinct):,} duplicates among {count:,} lines, and kept "
            f"{len(kept):,} in {given.pruned}. The mean cosine of a distinct line with its nearest "
            f"kept line is {1 - result.mean_distance:.3f}."
        )
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except mpisub.InputError as error:  # raised on every rank
        if world.rank == 0:
            print(f"prune_texts: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception:  # on one rank, perhaps, for which the others would wait for ever
        sys.excepthook(*sys.exc_info())
        world.Abort(1)
