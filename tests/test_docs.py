"""Every example in the manual runs, page by page in a scratch folder.

A `python` block runs with the page's earlier ones. A line of an `sh` block runs if it starts with `mediant`. A block of
any language whose first line is `# NAME.toml` or `# NAME.ode` is written to that file first. A block that follows the
line `<!-- not run -->` is skipped. A `text` block is what the last command printed.
"""

import re
import shlex
from itertools import takewhile
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import mediant
from mediant.cli import main
from mediant.explorer.view import View

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:toml|ode))\n")
LINK = re.compile(r"\]\((?![a-z]+:)([^)#\s]*)(?:#([^)]*))?\)")
NUMBER = re.compile(r"-?\d+\.\d+")

pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("mediant "):
            yield list(takewhile(lambda word: word not in ("|", ">"), shlex.split(line, comments=True)))


def words_of(text):
    """The last digits of a number may differ between processors."""
    return [pytest.approx(float(word), rel=1e-6) if NUMBER.fullmatch(word) else word for word in text.split()]


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pages
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MEDIANT_DEBUG", "1")
    monkeypatch.setattr("mediant.explorer.serve", lambda model, vary, *_: View.opening(model, vary))  # It never ends.
    matplotlib.use("agg")
    blocks = [found[1:] for found in BLOCK.findall(page.read_text(encoding="utf-8")) if not found[0]]
    namespace = {"__name__": "__main__"}
    for language, block in blocks:
        if name := FILE_NAME.match(block):
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, str(page), "exec"), namespace)
            pyplot.close("all")
        elif language == "sh":
            for words in commands(block):
                capsys.readouterr()
                with pytest.raises(SystemExit) as stop:
                    main(words[1:])
                assert not stop.value.code, shlex.join(words)
        elif language == "text":
            printed = [float(word) if NUMBER.fullmatch(word) else word for word in capsys.readouterr().out.split()]
            assert printed == words_of(block)


@pages
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(prose(page)):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target), path


def test_the_manual_names_every_flag_and_every_public_name():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    surface = (ROOT / "tests/mediant/surface.txt").read_text(encoding="utf-8")
    names = {*re.findall(r"--[\w-]+", surface), *mediant.__all__}
    assert sorted(name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", manual)) == []
