import tracemalloc

import numpy as np
import pytest

from voronoibin.readers.tables import _text
from voronoibin.readers.tables._tables import read_named_values


def read(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text)
    return read_named_values(str(path))


def test_numbers_and_comments_need_no_pass_over_the_cells(tmp_path, monkeypatch):
    monkeypatch.delattr(_text.TextTable, "_rows")
    table = read(tmp_path, "bin,v\n0,1.5\n# 1,9\n1,\n2,inf\n")
    np.testing.assert_equal(table["bin"].data, [0, 1, 2])
    np.testing.assert_equal(table["v"].data, [1.5, np.nan, np.nan])


def test_a_name_with_an_underscore_is_no_number(tmp_path):
    assert list(read(tmp_path, "bin,v,id\n0,,1_2\n1,3,1_3\n")["id"]) == ["1_2", "1_3"]


def test_untidy_rows_are_read_a_block_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_CELLS_AT_ONCE", 300)
    text = "x,y,signal,noise\n" + "".join(f"{i},456,9.123,1.021\n" for i in range(5000))
    layout = _text.text_table("t.csv", text + "5000,1,NA,2\n", lambda cells: "x" in cells)
    tracemalloc.start()
    (x, _, signal, _), _ = layout.columns([0, 1, 2, 3], None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_equal(x, np.arange(5001))
    np.testing.assert_equal(signal, [9.123] * 5000 + [np.nan])
    assert peak < 15 * len(text)

    layout = _text.text_table("t.csv", text + "5000,1,oops,2\n", lambda cells: "x" in cells)
    with pytest.raises(ValueError, match=r"line 5002 of t\.csv has 'oops' in column 3"):
        layout.columns([0, 1, 2, 3], None)
