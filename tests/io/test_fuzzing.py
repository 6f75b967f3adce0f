"""Valid files of every kind, damaged at random: each gives its rows or an `InputError`.

MPISUB_TEST_FUZZ is the number of damaged copies of each. Copy number n is the same in every run.
"""

import gzip
import os
import re
from contextlib import suppress
from random import Random

import numpy as np
import pytest
import samples

import mpisub

COPIES = int(os.environ.get("MPISUB_TEST_FUZZ", 12))
WRITERS = {
    **samples.LABELLED,
    **samples.BARE,
    **samples.SET_WRITERS,
    **samples.NAMED_SETS,
    **samples.FINGERPRINTS,
    **samples.PAIR_WRITERS,
    **samples.NAMED_GRAPHS,
    **samples.NUMBERED_GRAPHS,
    **{f"weighted-{name}": write for name, write in samples.WEIGHTED_GRAPHS.items()},
    "scp.orlib": samples.content("3 2\n5 7\n1 1\n2 1 2\n1 2\n"),
    "rail.orlib": samples.content("3 2\n5 2 1 2\n7 2 2 3\n"),
}
DEBRIS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|:\"'#%-+.e019x{}[]()<>\\*\x00\x0c\xff\xc3"),
    *(b"9" * 19, b"9" * 5000, b"1e999", b"NaN", b"null", b"true", b"[]", b"{}", b'""', b"-1"),
    *(b"[" * 3000, b"\\ud800", b"\xff\xff\xff\x7f", b"\xff\xfe", "²٣\u2028".encode()),
]


def damaged(data, random):
    for _ in range(random.choice([1, 1, 2, 4])):
        at, debris = random.randrange(len(data) + 1), random.choice([b"", *DEBRIS])
        at = random.choice([at, at, at % 60])
        words = list(re.finditer(rb'[\w.+-]+|"[^"\n]*"|\[[^\[\]]*\]', data))
        start, stop = random.choice(words).span() if words else (0, 0)
        data = random.choice([
            data[:at] + debris + data[at:],
            data[:at] + debris + data[at + len(debris) :],
            data[:at] + data[at + random.choice([1, 9, len(data)]) :],
            data[:start] + debris + data[stop:],
            data[:at] + data[start:stop] + data[at:],
        ])  # fmt: skip
    return data


@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_rows_or_an_input_error(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    file = min(path.iterdir(), key=lambda x: (x.name < "a", x.name)) if path.is_dir() else path
    data = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    for copy in range(COPIES):
        file.write_bytes(damaged(data, Random(f"{name} {copy}")))
        options = {"format": "orlib"} if name.endswith("orlib") else {}
        options |= {"weighted": name.startswith("weighted")}
        options |= {"format": "pairs"} if name in samples.PAIR_WRITERS else {}
        options |= {"label_column": 0} if name in samples.NAMED_SETS else {}
        with suppress(mpisub.InputError), samples.opened(path, **options) as source:
            for block in source.blocks():
                assert np.isfinite(block.entries()).all() and block.numbers[-1] < source.n_rows
                assert not source.labels or len(source.labels(block.numbers)) == len(block)
