import errno
import gzip
import tracemalloc
from pathlib import Path

import pytest
from astropy.io import fits
from helpers import write_cube

import voronoibin as vb


def claiming(content, length):
    card = b"NAXIS1  = %20d"
    return content.replace(card % 15, card % length, 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda whole: b"", "is empty"),
        (lambda whole: b"<html>Not found</html>", "not a FITS file"),
        (lambda whole: whole[:1000], "has no end"),
        (lambda whole: whole[:4000], "HDU 1 has no end"),
        (lambda whole: whole[:-5000], "is truncated: HDU 2"),
        (lambda whole: whole[:2880], "holds no cube"),
        (lambda whole: claiming(whole, 10**7), "more than the file holds"),
        (lambda whole: claiming(whole, -4), "impossible BITPIX or NAXIS"),
        (lambda whole: gzip.compress(whole)[:-3000], "truncated or damaged"),
        (lambda whole: gzip.compress(whole[:-5000]), "is truncated"),
        (lambda whole: gzip.compress(claiming(whole, 10**7)), "more than the file holds"),
        (lambda whole: gzip.compress(whole)[:-9] + bytes(9), "truncated or damaged"),
        (
            lambda whole: whole.replace(
                b"CRVAL3  =               5000.0", b"CRVAL3  = 'blue'              "
            ),
            "CRVAL3",
        ),
    ],
)
def test_one_line_and_no_large_allocation(cli, spoil, message):
    Path("a.fits").write_bytes(spoil(Path(write_cube("a.fits")).read_bytes()))
    tracemalloc.start()
    status, out, err = cli("bin", "a.fits", "--target-sn", 20, "-o", "b.fits")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert peak < 2e7
    assert not Path("b.fits").exists()


def test_the_stated_limit(cli):
    assert (
        "over the limit of 1e-05 GB; if that is right, raise --max-gb"
        in cli("info", write_cube("a.fits"), "--max-gb", 1e-5)[2]
    )


def test_names_with_spaces_and_accents(cli):
    name = "données d'été/" + "銀河 100% & more " * 4 + "[1].fits"
    Path(name).parent.mkdir()
    assert cli("bin", write_cube(name), "--target-sn", 20, "-o", "résultat 1.fits")[0] == 0
    with fits.open("résultat 1.fits") as hdus:
        hdus.verify("exception")
    assert vb.BinnedCube.read("résultat 1.fits").meta["input"] == Path(name).name


def test_info(cli):
    status, out, _ = cli("info", write_cube("a.fits"), "--window", 5000, 5050)
    assert status == 0
    for phrase in (
        "15 x 12, each 0.36 x 0.36 arcsec",
        "5000 to 5118 Angstrom (air)",
        "STAT, as variance",
        "median",
    ):
        assert phrase in out


def test_no_room_to_unpack(cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("a.fits.gz").write_bytes(gzip.compress(Path(write_cube("a.fits")).read_bytes()))
    monkeypatch.setattr("voronoibin.readers.files._unpacking.header_text", full)
    assert "to unpack it; set TMPDIR" in cli("info", "a.fits.gz")[2]
