"""Columns of strings such as "0101" are sets of bits, in every kind of table."""

import re
from contextlib import suppress
from random import Random

import numpy as np
import pandas as pd
import pytest
from samples import read
from scipy.spatial.distance import cdist
from test_fuzzing import COPIES, damaged

import mpisub

WRITERS = {
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.feather": lambda frame, path: frame.to_feather(path),
    "a.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "a.json": lambda frame, path: frame.to_json(path, orient="records"),
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "bare.csv": lambda frame, path: frame.to_csv(path, index=False, header=False),
    "a.txt": lambda frame, path: frame.to_csv(path, index=False, header=False, sep=" "),
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


def fingerprints(width, count=12):
    bits = np.random.default_rng(width).random((count, width)) < 0.4
    bits[:, 0], bits[:, 1] = False, True
    texts = ["".join(map(str, row)) for row in bits.astype(int)]
    return bits, pd.DataFrame({"name": [f"mol{at}" for at in range(count)], "fp": texts})


@pytest.mark.parametrize("width", [8, 167, 1024])
@pytest.mark.parametrize("name", WRITERS)
def test_each_character_is_a_column(name, width, tmp_path):
    bits, frame = fingerprints(width)
    WRITERS[name](frame, path := tmp_path / name)
    matrix, labels, _ = read(path)
    assert np.array_equal(matrix, bits) and labels == frame["name"].tolist()


def test_strings_alone(tmp_path):
    bits, frame = fingerprints(40)
    texts = frame["fp"]
    (path := tmp_path / "a.txt").write_text("\n".join(texts))
    for data in texts, texts.tolist(), texts.to_numpy(str), texts.astype("category"), path:
        assert np.array_equal(read(data)[0], bits)


def test_beside_other_columns(caplog):
    bits, frame = fingerprints(40)
    assert np.array_equal(read(frame.assign(mass=0.5))[0], bits)
    assert read(frame.assign(mass=0.5, area=1.5))[0].shape == (12, 2)
    assert "--column fp compares their bits" in caplog.text
    with pytest.raises(mpisub.InputError, match=r"'fp', 'other'.*--column"):
        read(frame.assign(other=frame["fp"]))
    assert read(pd.DataFrame({"code": ["001", "010"], "x": [0.5, 2]}))[1] == ["001", "010"]
    assert read(pd.DataFrame({"source": ["001"], "target": ["010"]}))[1] == ["001", "010"]


@pytest.mark.parametrize("name", ["a.parquet", "a.jsonl", "a.csv"])
def test_faults_are_named(name, tmp_path):
    bits, frame = fingerprints(40)
    for text, phrase in ("1" * 39, "39 bits.*leading zeros"), ("1" * 39 + "2", "'2'"), (None, ""):
        frame.loc[3, "fp"] = text
        WRITERS[name](frame, path := tmp_path / name)
        with pytest.raises(mpisub.InputError, match=f"(row 3|line [45]).*{phrase}"):
            read(path)
    assert np.array_equal(read(path, missing="drop")[0], np.delete(bits, 3, axis=0))


def test_tanimoto_runs_agree_with_scipy(tmp_path):
    bits, frame = fingerprints(64, 20)
    frame[:15].to_csv(pool := tmp_path / "pool.csv", index=False)
    others, distances = frame["fp"][15:].tolist(), cdist(bits[:15], bits[15:], "jaccard")
    result = mpisub.select(pool, 1, objective="k-center", metric="tanimoto", against=others)
    assert result.indices == [distances.min(axis=1).argmax()]
    result = mpisub.select(pool, 1, metric="tanimoto", target=others)
    assert result.indices == [distances.sum(axis=1).argmin()]
    kept = mpisub.dedup(others + others[:2], metric="tanimoto", similarity=0.99)
    assert sorted(at % 5 for at in kept.indices) == [0, 1, 2, 3, 4]
    with pytest.raises(mpisub.InputError, match="63 columns"):
        mpisub.select(pool, 1, metric="tanimoto", against=[text[1:] for text in others])


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.xlsx"])
def test_damage_gives_bits_or_an_input_error(name, tmp_path):
    WRITERS[name](fingerprints(24)[1], path := tmp_path / name)
    data = path.read_bytes()
    for copy in range(COPIES):
        path.write_bytes(changed := damaged(data, Random(f"bits {name} {copy}")))
        with suppress(mpisub.InputError):
            matrix = read(path)[0]
            assert np.isfinite(matrix).all()
            if matrix.shape[1] == 24 and name not in ("a.parquet", "a.feather"):
                spelled = {"".join(map(str, row)).encode() for row in matrix.astype(int)}
                assert spelled <= set(re.findall(rb"[01]+", changed))
