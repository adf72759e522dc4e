import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings
from threadpoolctl import threadpool_limits

from fieldfdr import plan
from fieldfdr.cli.main import main
from fieldfdr.gridded import blocks

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def shared():
    """Third-party data that may not be copied into the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the folder ../shared of third-party data, which is absent")
    return folder


@pytest.fixture(params=["table", "blocks"])
def route(request, monkeypatch):
    """Has even a small grid taken as a table, and then block by block."""
    least = 0 if request.param == "blocks" else 1e9
    monkeypatch.setattr(plan, "BLOCKS_FROM", dict.fromkeys(plan.BLOCKS_FROM, least))
    monkeypatch.setattr(blocks, "CELLS", 600)
    return request.param


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and requires the given exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, stdin=None):
        words = [
            word
            for each in arguments
            for word in (each.split() if isinstance(each, str) else [str(each)])
        ]
        result = CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def tiny_blocks(monkeypatch, tmp_path):
    """Has `inference="tiles"` cut even a tiny grid into blocks, kept in the test's folder."""
    monkeypatch.setattr(plan, "BLOCKS_FROM", {"tiles": 0, "auto": 1e9, "named": 1e9})
    monkeypatch.setattr(blocks, "CELLS", 150)
    monkeypatch.setattr(blocks, "MULTIPLE", 6)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
