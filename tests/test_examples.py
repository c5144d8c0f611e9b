import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS / "results.md", *sorted(DOCS.glob("examples/*.md"))]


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
        assert layout(capsys.readouterr().out) == layout(shown)
    assert blocks and not any(tmp_path.iterdir())
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^):]*)\)", text))
