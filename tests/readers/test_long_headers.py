"""The limit on a header's length holds in every HDU, compressed or not."""

import pytest
from astropy.io import fits

from voronoibin.readers.files import _unpacking
from voronoibin.readers.files._fits_file import open_fits


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_a_long_header_in_an_extension(tmp_path, monkeypatch, name):
    monkeypatch.setattr(_unpacking, "_LONGEST_HEADER", 2 * 2880)
    header = fits.Header([("HISTORY", "a step")] * 100)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(header=header)]).writeto(tmp_path / name)
    with pytest.raises(ValueError, match=r"HDU 1 .* limit of 72 cards"), open_fits(tmp_path / name):
        pass
