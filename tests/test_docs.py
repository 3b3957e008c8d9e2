"""Every example in the manual runs, page by page in a scratch folder.

A `python` block runs with the page's earlier ones. A line of an `sh` block runs if it starts with `mediant`. A block of
any language whose first line is `# NAME.toml` or `# NAME.ode` is written to that file first. A block that follows the
line `<!-- not run -->` is skipped.
"""

import re
import shlex
from itertools import takewhile
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from mediant.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:toml|ode))\n")
LINK = re.compile(r"\]\((?![a-z]+:)([^)#\s]+)")

pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("mediant ") and not line.startswith("mediant explore"):  # That one serves for ever.
            yield list(takewhile(lambda word: word not in ("|", ">"), shlex.split(line, comments=True)))


@pages
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MEDIANT_DEBUG", "1")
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
                with pytest.raises(SystemExit) as stop:
                    main(words[1:])
                assert not stop.value.code, shlex.join(words)


@pages
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    assert [target for target in LINK.findall(prose) if not (page.parent / target).exists()] == []
