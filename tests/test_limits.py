"""Just past each limit of docs/limits.rst, the refusal names it."""

import gzip
import io

import numpy as np
import pytest
from astropy.io import fits

import voronoibin as vb
from voronoibin._options._table import MAX_GB
from voronoibin.core.model._covariance import pair_matrix
from voronoibin.readers.files import _decoding
from voronoibin.readers.files._unpacking import check_sizes, header_text
from voronoibin.readers.tables._text import table_with_column, text_table


def test_bytes_of_a_fits_file():
    def claim(size):
        header = fits.Header({"BITPIX": 8, "NAXIS": 1, "NAXIS1": size})
        return check_sizes(header, "a.fits", 0, 0, np.inf, MAX_GB)

    assert claim(200 * 10**9) == 200 * 10**9
    with pytest.raises(ValueError, match="limit of 200 GB"):
        claim(200 * 10**9 + 1)


def test_cards_of_a_header():
    def read(n_cards):
        cards = [b"SIMPLE  =", *[b"HISTORY"] * (n_cards - 2), b"END"]
        text = b"".join(card.ljust(80) for card in cards)
        return header_text(io.BytesIO(text + b" " * (-len(text) % 2880)), "a.fits", 0)

    assert len(read(144_000)) == 144_000 * 80
    with pytest.raises(ValueError, match="limit of 144,000 cards"):
        read(144_001)


def test_bytes_of_text(cli):
    with open("a.txt", "wb") as file:
        file.write(b"1 2 3 4\n" * 1000)
        file.truncate(250_000_001)
    status, _, error = cli("bin", "a.txt", "--target-sn", 5, "-o", "b.txt")
    assert status == 1
    assert "limit of 250 MB for text" in error


def test_text_counts_as_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(_decoding, "_MOST_BYTES", 8000)
    (path := tmp_path / "a.txt.gz").write_bytes(gzip.compress(b"1 2 3 4\n" * 1000))
    assert len(_decoding.read_text(str(path))) == 8000
    path.write_bytes(gzip.compress(b"1 2 3 4\n" * 1000 + b"\n"))
    with pytest.raises(ValueError, match="over the limit"):
        _decoding.read_text(str(path))


@pytest.mark.parametrize("delimiter", [",", " "])
def test_columns_of_text(delimiter):
    def text(width):
        names = ["file", *(f"c{i}" for i in range(1, width))]
        return delimiter.join(names) + "\n" + delimiter.join([f"{-1.5:.24e}"] * width)

    for read in (
        lambda text: text_table("a.txt", text, lambda cells: "file" in cells),
        lambda text: table_with_column("a.txt", text, "file"),
    ):
        assert read(text(5000)).width == 5000
        with pytest.raises(ValueError, match="5,001 columns or more, over the limit of 5,000"):
            read(text(5001))


def test_columns_of_a_fits_table(cli):
    names = ["x", "y", "signal", "noise", *(f"c{i}" for i in range(995))]  # and then the bins
    rows = [[x, 0, 9, *[1] * 996] for x in range(2)]
    np.savetxt("a.txt", rows, "%d", header=" ".join(names))
    status, _, error = cli("bin", "a.txt", "--target-sn", 5, "-o", "b.fits")
    assert status == 1
    assert "1,000 columns, over the limit of 999" in error


def test_linked_pairs():
    # Each of these points is linked to all the others, in 100,005,153 pairs.
    xy = np.random.default_rng(0).uniform(0, 100, (14_143, 2))
    with pytest.raises(ValueError, match=r"pairs of pixels, which is too many"):
        pair_matrix(vb.GaussianCovariance(100), xy, np.arange(len(xy)))


def test_a_covariance_wider_than_the_grid():
    ones = np.ones((119, 119))  # 100,259,880 pairs
    with pytest.raises(ValueError, match=r"pairs of pixels, which is too many"):
        vb.bin_image(ones, ones, 5, covariance=vb.GaussianCovariance(30))


def test_width_of_a_beam():
    def bin_with_beam(pixels):
        header = fits.Header({"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN"})
        header.update(CDELT1=-1e-4, CDELT2=1e-4, BMAJ=pixels * 1e-4, BMIN=pixels * 1e-4)
        image = fits.HDUList([fits.PrimaryHDU(np.full((6, 6), 9.0), header)])
        return vb.bin_image(image, np.ones((6, 6)), 5, covariance="beam")

    assert bin_with_beam(299).n_bins == 36
    with pytest.raises(ValueError, match="limit is 300 of them"):
        bin_with_beam(301)


def test_spectra_in_a_figure():
    plotting = pytest.importorskip("voronoibin.plotting")
    figure = pytest.importorskip("matplotlib.figure").Figure()
    binned = vb.coadd(vb.read_cube(vb.mock_galaxy((6, 6)).hdus), np.arange(36).reshape(6, 6))
    with pytest.raises(ValueError, match=r"31 spectra.*up to 30"):
        plotting.plot_spectra(binned, np.arange(31), ax=figure.add_subplot())


def test_pixels_of_a_page(monkeypatch):
    pytest.importorskip("bokeh")
    plotting = pytest.importorskip("voronoibin.plotting")
    monkeypatch.setattr("voronoibin.plotting.page._page._MOST_VALUES", 35)
    with pytest.raises(ValueError, match="36 pixels, and a page holds 35"):
        plotting.view(vb.bin_image(np.ones((6, 6)), np.ones((6, 6)), 2))
