"""The links between the pages of the documentation."""

import re
from pathlib import Path

from kit import SOURCE

PAGES = [SOURCE / "README.md", *sorted((SOURCE / "docs").glob("*.md"))]


def prose(page):
    """The page without its blocks of code, in which neither a heading nor a link counts."""
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """The anchors that the usual renderers of Markdown make of the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return [target for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in target]


def broken_links(page):
    broken = []
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def test_every_link_and_anchor_resolves():
    assert [(page.name, link) for page in PAGES for link in broken_links(page)] == []


def test_a_broken_link_is_noticed():
    Path("other.md").write_text("## 2. What `check` finds\n\n```sh\n# Comment\n```\n")
    page = Path("page.md")
    page.write_text("# Top\n[a](other.md#2-what-check-finds) [b](#top) [c](other.md#comment) [d](gone.md) [e](#gone)\n")
    assert broken_links(page) == ["other.md#comment", "gone.md", "#gone"]


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0] for link in links(PAGES[0])}
    assert {f"docs/{page.name}" for page in PAGES[1:]} - listed == set()
