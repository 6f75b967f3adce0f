"""Titles, headers of numbers, triangles and very wide tables."""

import numpy as np
import pandas as pd
import pytest
import samples
from samples import read

import mpisub
from mpisub.io.formats import delimited
from mpisub.io.text import grid

X = np.random.default_rng(0).random((6, 6)).round(3)
MTX = "%%MatrixMarket matrix coordinate real general\n2 2 1\n2 1 5\n"
SIGNED = {
    "mtx": MTX,
    "pajek": "*Vertices 2\n*Arcs\n1 2\n",
    "dimacs": "p edge 2 1\ne 1 2\n",
    "gml": "graph [\nnode [ id 1 ]\nnode [ id 2 ]\n]\n",
    "graphml": '<graphml><graph><node id="a"/><node id="b"/></graph></graphml>\n',
    "konect": "% bip unweighted\n1 1\n",
    "fps": "#FPS1\n01\ta\n02\tb\n",
    "json": '{"v": [1.5]}\n{"v": [2.5]}\n',
}


def read_text(folder, text, name="a.txt", **options):
    (folder / name).write_text(text)
    return read(folder / name, **options)[0].tolist()


@pytest.mark.parametrize("format", SIGNED)
def test_a_title_hides_no_format(format, tmp_path):
    assert len(read_text(tmp_path, SIGNED[format])) == 2
    with pytest.raises(mpisub.InputError, match=f"line 3: .*{format} format"):
        read_text(tmp_path, f"Results of May\n\n{SIGNED[format]}")


@pytest.mark.parametrize("text", [MTX[1:], f"# saved in May\n{MTX}", f"% a\n\n% b\n% c\n{MTX}"])
def test_matrix_market_banners(text, tmp_path):
    assert read_text(tmp_path, text) == [[0, 0], [5, 0]]


@pytest.mark.parametrize("names", [range(6), range(1, 7), range(2001, 2007)])
@pytest.mark.parametrize("place", [0, 6])
def test_a_named_column_beside_numbered_ones(names, place, tmp_path):
    frame = pd.DataFrame(X, columns=names)
    frame.insert(place, "kind", [0, 1] * 3)
    text = frame.to_csv(index=False)
    assert read_text(tmp_path, text, "a.csv") == frame.values.tolist()
    assert read_text(tmp_path, text, "a.csv", drop_columns="kind") == X.tolist()


@pytest.mark.parametrize("top", ["", "6\n", ",s0,s1,s2,s3,s4,s5\n"])
@pytest.mark.parametrize("half", ["lower", "upper"])
@pytest.mark.parametrize(("mark", "diagonal"), [(",", 1), ("  ", 0), ("\t", 1)])
def test_a_triangle_is_refused_by_name(top, half, mark, diagonal, tmp_path):
    rows = (
        x[: at + diagonal] if half == "lower" else x[at + 1 - diagonal :] for at, x in enumerate(X)
    )
    text = top + "".join(",".join([f"s{at}", *map(str, row)]) + "\n" for at, row in enumerate(rows))
    with pytest.raises(mpisub.InputError, match=f"{half} triangle"):
        read_text(tmp_path, text.replace(",", mark))


def test_a_triangle_of_whole_numbers_may_be_sets(tmp_path, caplog):
    assert len(read_text(tmp_path, "1\n1 2\n1 2 3\n1 2 3 4\n")) == 4
    assert "triangle" not in caplog.text
    assert len(read_text(tmp_path, "0\n5 0\n7 3 0\n4 9 2 0\n")) == 4
    assert "triangle" in caplog.text


def test_phylips_square_matrix(tmp_path):
    lines = (f"s{at}   {' '.join(map(str, row))}\n" for at, row in enumerate(X))
    assert read_text(tmp_path, "    6\n" + "".join(lines)) == X.tolist()


@pytest.mark.parametrize("spelling", [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}])
def test_wide_tables_are_parsed_by_rows(spelling, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_WIDEST_FOR_ARROW", 2)
    monkeypatch.setattr(grid.Grid, "_carefully", None)
    frame = samples.WIDE.where(samples.WIDE > -2)
    frame.to_csv(tmp_path / "a.csv", **spelling)
    matrix, labels, _ = read(tmp_path / "a.csv", missing="zero")
    assert (matrix.tolist(), labels) == (frame.fillna(0).values.tolist(), samples.NAMES)


@pytest.mark.parametrize("mark", [",", ", ", "  ", "\t"])
def test_the_limit_on_columns_is_exact(mark, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_TABLE_COLUMNS", 5)
    assert read_text(tmp_path, (mark.join(["1.5"] * 5) + "\n") * 2) == [[1.5] * 5] * 2
    with pytest.raises(mpisub.InputError, match="above 5 columns"):
        read_text(tmp_path, (mark.join(["1.5"] * 6) + "\n") * 2)
