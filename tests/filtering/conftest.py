import pytest

from lm.io import line_reader


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 1000)
    monkeypatch.setattr("lm.filtering.score_files._ROWS_AT_ONCE", 50)
    monkeypatch.setattr("lm.filtering.parquet._MOST_ROWS", 7)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(cli, trigram):
    trigram.save("model.safetensors")
    return lambda *arguments, **options: cli(
        "filter", *arguments, "--model", "model.safetensors", **options
    )
