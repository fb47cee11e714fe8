"""Every link in the docs leads to a file of the repository, and to a heading of that file."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, *DOCS, ROOT / "sample_data" / "README.md"]


def prose(page):
    """The page without its blocks of code, in which a # starts a comment and not a heading."""
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The names that GitHub gives to the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The (file, anchor) of each link or picture on the page, except those on the web."""
    for target in re.findall(r'(?:\]\(|<img src=")([^)"\s]+)', prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_somewhere():
    broken = {
        f"{page.name}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    }
    assert sorted(broken) == []


def test_the_readme_lists_every_page():
    listed = {file.name for file, _ in links(README)}
    assert [page.name for page in DOCS if page.name not in listed] == []


def test_every_picture_is_shown():
    shown = {file.name for page in PAGES for file, _ in links(page)}
    assert [file.name for file in (ROOT / "docs" / "images").glob("*.png") if file.name not in shown] == []
