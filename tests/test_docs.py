"""The manual is true: its examples run, its links lead somewhere, and its layers hold."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import pytest

import lm
from tests.support import DATA, NBEST, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_CORPORA = {"results.md"}


def blocks(page):
    return re.findall(
        r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p.name not in NEEDS_CORPORA], ids=lambda p: p.name
)
def test_examples_run(cli, page):
    for file in *DATA.glob("*.txt"), *NBEST.iterdir():
        shutil.copy(file, ".")
    for language, code in blocks(page):
        if language == "toml":
            Path("mine.toml").write_text(code)
        elif language == "python":
            exec(code, {})
        else:
            for command in code.replace("\\\n", " ").splitlines():
                if command.startswith("lm ") and command != "lm demo":
                    cli(*shlex.split(command, comments=True)[1:])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert not anchor or anchor in [h.lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_documented():
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in lm.__all__ if f"`{name}" not in manual or not hasattr(lm, name)] == []


def test_imports_point_down_the_table_of_layers():
    table = (ROOT / "docs/architecture.md").read_text().split("## ")[1]
    rows = [
        re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines() if "| `" in line
    ]
    depth = {module: row for row, modules in enumerate(rows) for module in modules}
    for file in (ROOT / "lm").rglob("*.py"):
        home = file.relative_to(ROOT / "lm").parts[0].removesuffix(".py")
        if home.startswith("__"):
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "lm":
                for other in node.module.split(".")[1:2] or [name.name for name in node.names]:
                    assert other == home or depth[other] > depth[home], f"{file} imports {other}"
