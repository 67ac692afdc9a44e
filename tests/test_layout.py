from pathlib import Path

import lm

PACKAGE = Path(lm.__file__).parent


def test_no_folder_is_crowded():
    for folder in {file.parent for file in PACKAGE.rglob("*.py")}:
        assert len([*folder.glob("*.py")]) <= 18, folder


def test_few_modules_lie_loose():
    assert len({file.stem for file in PACKAGE.glob("*.py")} - {"__init__", "__main__"}) <= 2
