import matplotlib
import pytest

import voronoibin as vb
from voronoibin.cli import main

matplotlib.use("agg")


@pytest.fixture(scope="session")
def mock():
    return vb.mock_galaxy((28, 36))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder; give its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as leaving:
            status = leaving.code
        return (status, *capsys.readouterr())

    return run
