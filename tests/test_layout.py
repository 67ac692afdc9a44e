import ast
import re
from collections import Counter
from pathlib import Path

import lm

PACKAGE = Path(lm.__file__).parent
BARE_FLAG = r"(?s)(?!.*(?:\blm [a-z]+ |Kaldi|IRSTLM)).*(?<![\w-])--[a-z]"
"""One that is neither in a whole command line of ours, nor another tool's."""


def test_no_folder_is_crowded():
    for folder in {file.parent for file in PACKAGE.rglob("*.py")}:
        assert len([*folder.glob("*.py")]) <= 18, folder


def test_few_modules_lie_loose():
    assert len({file.stem for file in PACKAGE.glob("*.py")} - {"__init__", "__main__"}) <= 2


def modules():
    for file in sorted(PACKAGE.rglob("*.py")):
        yield file.relative_to(PACKAGE).as_posix(), ast.parse(file.read_text("utf-8"))


def test_no_two_classes_share_a_name():
    """But for those that must have another library's names."""
    theirs = {
        ("compat/kenlm.py", "Config"),
        ("compat/pyctcdecode/language_model.py", "LanguageModel"),
    }
    names = Counter(
        node.name
        for path, tree in modules()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef) and (path, node.name) not in theirs
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_commands_spell_flags_themselves():
    """The library asks `lm.errors` for the caller's spelling of an option."""
    spelt = []
    for path, tree in modules():
        if not path.startswith(("cli/", "compat/srilm/", "compat/kenlm_tools/")):
            spelt += [f"{path}: {text}" for text in messages(tree) if re.match(BARE_FLAG, text)]
    assert spelt == []


def messages(node):
    """Its strings, without docstrings and what is only for the command line."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (is_docstring or (isinstance(node, ast.keyword) and node.arg in ("command", "flag"))):
        for child in ast.iter_child_nodes(node):
            yield from messages(child)
