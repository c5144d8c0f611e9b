"""Every code block of the README and the manual runs, and prints what the page shows."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

import robustpen as rp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)(?!\w)")
# The figures of a certificate are rounding errors, which vary with the CPU.
CERTIFICATE, TOLERANCE = ("Duality gap:", "KKT violation:"), 1e-7


def agree(printed, shown, label):
    """Whole numbers must be equal, and others may round the other way in their last digit."""
    ours, theirs = Decimal(printed), Decimal(shown)
    if label.rstrip().endswith(CERTIFICATE):
        return max(ours, theirs) <= TOLERANCE
    last = min(number.as_tuple().exponent for number in (ours, theirs))
    return abs(ours - theirs) <= (Decimal(10) ** last if last else 0)


def same_output(printed, shown):
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    if [part.split() for part in ours[::2]] != [part.split() for part in theirs[::2]]:
        return False
    return all(map(agree, ours[1::2], theirs[1::2], theirs[::2]))


def test_only_unstable_digits_may_differ():
    shown = "x1  0.125  12 of 40  Duality gap: 2e-15"
    assert same_output("x1 0.126 12 of 40 Duality gap: 0", shown)
    for old, new in [("125", "127"), (" 12", " 13"), ("x1", "x2"), ("0.", "-0."), ("e-15", "e-05")]:
        assert not same_output(shown.replace(old, new), shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL)
    assert len(blocks) == text.count("```python")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^):#]*)[#)]", text))
    assert not any("fetch_" in code for code, _ in blocks), "a page must run with no download"
    for code, shown in blocks:
        exec(code, names)
        printed = capsys.readouterr().out
        assert not shown or same_output(printed, shown), printed


def test_the_citation_file_names_this_release():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {rp.__version__}" in lines


def test_citations_agree_with_the_bibliography():
    bibliography = (ROOT / "docs" / "references.bib").read_text(encoding="utf-8")
    fields = r"@\w+\{(\w+),\s+author = \{([^,]+),.*?year = \{(.*?)\}"
    entries = {key: rest for key, *rest in re.findall(fields, bibliography, re.DOTALL)}
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert "{cite" not in manual, "a repository browser shows the role as markup"
    for text, key in re.findall(r"\[([^][]+)\]\([./]*references\.bib#(\w+)\)", manual):
        first_author, year = entries[key]
        assert text.startswith(first_author) and year in text
