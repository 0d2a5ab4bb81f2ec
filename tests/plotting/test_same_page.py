import filecmp
import re

import pytest
from helpers import allow_warnings

import voronoibin as vb


@allow_warnings
def test_a_result_gives_the_same_page_each_time(tmp_path):
    pytest.importorskip("bokeh")
    binned, paths = vb.bin_cube(vb.mock_galaxy((8, 9)).hdus, 40), ("a.html", "b.html")
    for name in paths:
        binned.export("html", tmp_path / name)
    assert filecmp.cmp(*(tmp_path / name for name in paths), shallow=False)
    one = (tmp_path / paths[0]).read_text("utf-8")
    root, element = re.findall(r'"roots":\{"(p\d+)":"(\w+)"', one)[0]
    assert f'<div id="{element}" data-root-id="{root}"' in one
