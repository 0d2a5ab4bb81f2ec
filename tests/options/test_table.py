"""The table of options, the public signatures, the flags and the manual stay in step."""

import inspect
import re
from dataclasses import FrozenInstanceError, fields
from pathlib import Path
from typing import get_args

import pytest

import voronoibin as vb
from voronoibin._options import _table as table
from voronoibin._options._recipe import BINNING_CARDS, META_CARDS
from voronoibin._options._row import OptionGroup
from voronoibin.cli._parser import build_parser
from voronoibin.core.methods._registry import method_named

DOCS = Path(__file__).parents[2] / "docs"
READ, MEASURE, BIN = table.ReadOptions, table.MeasureOptions, table.BinOptions
NOISE, COADD, RUN = table.NoiseOptions, table.CoaddOptions, table.RunOptions
# Each public function, the stages whose options it takes, and any of those that it lacks.
DOORS = {
    vb.read_cube: ([READ], set()),
    vb.signal_noise: ([MEASURE, RUN], set()),
    vb.bin_image: ([BIN, NOISE], {"sky_residual", "sky_region"}),
    vb.bin_pixels: ([BIN, NOISE], {"spaxel_size", "sky_residual", "sky_region"}),
    vb.coadd: (
        [MEASURE, NOISE, COADD, RUN],
        {"statistic", "min_valid", "velocity", "sky_residual", "sky_region"},
    ),
    vb.bin_cube: ([MEASURE, BIN, NOISE, COADD, RUN], {"mask"}),
    vb.apply_binning: ([MEASURE, table.GivenOptions, NOISE, COADD, RUN], set()),
    vb.BinnedCube.export: ([table.ExportOptions], set()),
}
OTHER_DEFAULTS = {("apply_binning", "min_valid")}


def defaults(door):
    stages, lacking = DOORS[door]
    return {f.name: f.default for s in stages for f in fields(s) if f.name not in lacking}


@pytest.mark.parametrize("door", DOORS)
def test_a_signature_has_its_stages_rows_with_their_defaults(door):
    parameters = inspect.signature(door).parameters.values()
    optional = {p.name: p.default for p in parameters if p.default is not p.empty}
    optional.pop("overwrite", None)
    optional.pop("noise", None)  # data, which an image may bring with it
    assert optional.keys() == defaults(door).keys()
    for name, default in defaults(door).items():
        assert optional[name] == default or (door.__name__, name) in OTHER_DEFAULTS, name
        assert re.search(rf"^ *(\w+, )*{name}(, \w+)* :", door.__doc__, re.MULTILINE), name


@pytest.mark.parametrize("door", DOORS)
def test_every_keyword_reaches_its_record(door, monkeypatch):
    class Arrived(Exception):
        pass

    def note(record):
        waiting.difference_update(name for name in sent if getattr(record, name, 0) is sent[name])
        if not waiting:
            raise Arrived

    sent = {name: (name,) for name in defaults(door)}
    waiting = set(sent)
    monkeypatch.setattr(OptionGroup, "__post_init__", note)
    required = [p for p in inspect.signature(door).parameters.values() if p.default is p.empty]
    required = [p for p in required if p.kind is not p.VAR_KEYWORD]
    with pytest.raises(Arrived):
        door(*[None] * len(required), **sent)


def test_every_row_with_help_is_a_flag_and_every_card_is_in_the_manual():
    commands = next(a for a in build_parser()._actions if a.choices).choices.values()
    flags = {flag for sub in commands for a in sub._actions for flag in a.option_strings}
    others = {"-h", "--help", "--help-all", "-o", "--output", "--format", "--no-smooth"}
    assert flags - others == {"--" + name.replace("_", "-") for name in table.FLAG_NAMES}
    cards = [row.card for row in (*META_CARDS.values(), *BINNING_CARDS.values())]
    assert len(set(cards)) == len(cards)
    manual = (DOCS / "output.rst").read_text("utf-8")
    assert [card for card in cards if f"``{card}``" not in manual] == []


def test_records_are_checked_and_frozen():
    with pytest.raises(ValueError, match="n_bins must be a whole number"):
        BIN(n_bins=2.5)
    with pytest.raises(FrozenInstanceError):
        BIN().n_bins = 2


def test_each_method_has_a_module_a_citation_and_a_row_in_the_manual():
    names = get_args(table.MethodName)
    folder = Path(vb.__file__).parent / "core" / "methods"
    assert {path.stem for path in folder.iterdir() if path.name[0] != "_"} == set(names)
    for name in names:
        method = method_named(name)
        assert re.search(r"\d{4}", method.citation)
        assert all(BIN.rows()[option].by_method for option in method.honours)
        assert re.search(rf"^``{name}`` ", (DOCS / "methods.rst").read_text("utf-8"), re.MULTILINE)


@pytest.mark.parametrize("door", [vb.bin_cube, vb.apply_binning])
def test_the_options_of_read_cube_are_forwarded(door):
    assert table.ReadKeywords.__annotations__.keys() == READ.rows().keys()
    with pytest.raises(ValueError, match="medium must be one of"):
        door("a.fits", 10, medium="water")
    with pytest.raises(TypeError, match="unexpected keyword argument 'covarience'"):
        door("a.fits", 10, covarience="auto")


def test_messages_spell_our_options_as_flags_and_leave_the_users_text_alone(cli):
    Path("my min_sn mask=1.fits").write_text("no")
    assert "my min_sn mask=1.fits is not a FITS" in cli("info", "my min_sn mask=1.fits")[2]
    assert "--min-sn must be" in cli("bin", "a.fits", "-o", "b.fits", "--min-sn", 0)[2]
    with pytest.raises(ValueError, match=r"^min_sn must be"):
        vb.bin_image([1], 1, min_sn=0)
