"""Every code block of the README and the manual runs, and prints what the page shows."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def layout(text):
    """Return the words of some output, without the digits that vary from machine to machine."""
    return re.sub(r"-?\d[\d.]*(e[+-]\d+)?", "0", text).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL)
    for code, shown in blocks:
        exec(code, names)
        printed = capsys.readouterr().out
        assert not shown or layout(printed) == layout(shown)
    assert len(blocks) == text.count("```python")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^):#]*)[#)]", text))
