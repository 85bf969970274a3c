"""Holds the manual's contents and navigation to its pages. The strict build in .ci/run checks the anchors."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = sorted(page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md"))


def test_the_navigation_lists_each_page_once():
    navigation = (ROOT / "mkdocs.yml").read_text("utf-8").partition("\nnav:\n")[2]
    assert sorted(re.findall(r"\S+\.md$", navigation, flags=re.MULTILINE)) == PAGES


def test_the_index_links_to_each_page():
    linked = re.findall(r"\]\(([^)#]+\.md)", (DOCS / "index.md").read_text("utf-8"))
    assert sorted({"index.md", *linked}) == PAGES
