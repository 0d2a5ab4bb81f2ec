"""Parts of arrays that are files, mapped into memory."""

import numpy as np
import pytest
from astropy import units as u

from voronoibin._utils import _mapped


@pytest.mark.parametrize("mode", ["r", "c"])
def test_a_part_is_right_and_no_change_to_the_whole_is_lost(tmp_path, monkeypatch, mode):
    monkeypatch.setattr(_mapped, "_BYTES_AT_ONCE", 100)
    right = np.arange(54.0).reshape(9, 6).astype(">f8")
    right.tofile(tmp_path / "values")
    values = np.asarray(np.memmap(tmp_path / "values", ">f8", mode, shape=(9, 6))) << u.Jy
    if mode == "c":
        values.value[3] = right[3] = -1
    for rows in np.array([8, 3, 0, 4, 5]), slice(None):
        part = _mapped.part_of(values, rows, slice(1, 4))
        assert np.array_equal(part.to_value(u.Jy), right[rows, 1:4])
    assert np.array_equal(values.value, right)
