import random

import pytest

from tests import fuzzing


@pytest.mark.parametrize("parser", fuzzing.PARSERS)
def test_a_short_seeded_run_finds_nothing(tmp_path, parser, monkeypatch):
    monkeypatch.setenv("DATA", "data")
    chance = random.Random(0)
    accepted = [fuzzing.attempt(parser, tmp_path / "input", chance) for _ in range(150)]
    assert 0 < sum(accepted) < len(accepted)
