"""What is written names its inputs without their folders, and still knows them."""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from astropy.io import fits

import voronoibin as vb
from voronoibin._options._input_file import InputFile
from voronoibin._options._provenance import Provenance

FOLDER = "secret é (my, secret) data"


def text_of(path):
    text = Path(path).read_bytes().decode("latin-1")
    return unquote(re.sub(r"&' *CONTINUE  '", "", text))


@pytest.fixture
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(FOLDER).mkdir()
    vb.mock_galaxy((16, 16)).hdus.writeto(path := f"{FOLDER}/cube.fits")
    return path


@pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")
@pytest.mark.parametrize("typed", [str, os.path.abspath, Path])
def test_no_output_holds_a_folder(cube, typed):
    for name, value in ("a", 0), ("b", 0), ("parts", 1):
        fits.writeto(f"{FOLDER}/{name}.fits", np.full((16, 16), value, "i2"))
    a, b, parts = (typed(f"{FOLDER}/{name}.fits") for name in ("a", "b", "parts"))
    bands = [{"cube": typed(cube), "sn": 5}]
    binned = vb.bin_cube(typed(cube), 30, mask=[a, b], segments=parts, bands=bands)
    binned.write("binned.fits")
    binned.write_maps("maps.fits", {"sn": binned.binning.sn})
    shutil.copy("binned.fits", FOLDER)
    with fits.open(typed(cube)) as hdus:
        vb.apply_binning(typed(f"{FOLDER}/binned.fits"), hdus).write("applied.fits")
    for path in Path().glob("*.fits"):
        assert "cube.fits" in text_of(path)
        assert "secret" not in text_of(path)
    assert "secret" not in str(binned.meta) + binned.describe()


def test_the_paths_of_an_older_file_are_not_written_again(cube):
    vb.bin_cube(cube, 30).write("old.fits")
    whole = "/home/secret one/cube.fits"
    saved = (
        f'{{"inputs": [{{"path": "{whole}", "size": 1, "modified": 1}}], "asked": {{}}, '
        '"complete": true, "warnings": ["in km/s, ../secret one/cube.fits is odd"]}'
    )
    with fits.open("old.fits", "update") as hdus:
        hdus[0].header.update(INPUT=whole, PROVENAN=saved)
    old = vb.BinnedCube.read("old.fits")
    assert old.meta["input"] == whole
    assert old.provenance.warnings == ("in km/s, cube.fits is odd",)
    old.write("new.fits")
    assert "secret" not in text_of("new.fits")


def test_a_slash_in_brackets_is_no_folder():
    found = Provenance(found={"velocity": r"C:\me\v.fits[1,unit=m/s]"}).found
    assert found["velocity"] == "v.fits[1,unit=m/s]"


def test_a_result_that_was_read_back_spares_its_input(cube):
    vb.bin_cube(cube, 30).write("cube.fits")
    again = vb.BinnedCube.read("cube.fits")
    again.write("cube.fits", overwrite=True)  # it has only the input's name
    shutil.copy(cube, "renamed.fits")
    fits.setval(cube, "OBJECT", value="edited")
    for path in cube, "renamed.fits":
        with pytest.raises(ValueError, match="is an input"):
            again.write(path, overwrite=True)


def test_one_byte_tells_files_of_one_name_size_and_time_apart(tmp_path):
    files = []
    for folder, byte, time in ("a", 0, 1e9), ("b", 1, 1e9), ("copy", 0, 2e9):
        content = bytearray(4_000_000)
        content[40_000] = byte  # between the blocks of the fingerprint
        (path := tmp_path / folder / "cube.fits").parent.mkdir()
        path.write_bytes(content)
        os.utime(path, (time, time))
        files.append(InputFile.at(path))
    saved = Provenance.from_json(Provenance((files[0].with_checksum(),)).to_json(), {})
    assert [saved.inputs[0].matches(file) for file in files] == [True, False, True]
