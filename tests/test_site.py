"""Holds the manual's lists to what they list, and the translated tutorial to its original.

test_docs.py runs the examples, and the strict build in .ci/run checks the anchors.
"""

import re
from pathlib import Path

import kompart

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = sorted(page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md"))


def test_the_navigation_lists_each_page_once():
    navigation = (ROOT / "mkdocs.yml").read_text("utf-8").partition("\nnav:\n")[2]
    assert sorted(re.findall(r"\S+\.md$", navigation, flags=re.MULTILINE)) == PAGES


def test_the_index_links_to_each_page():
    linked = re.findall(r"\]\(([^)#]+\.md)", (DOCS / "index.md").read_text("utf-8"))
    assert sorted({"index.md", *linked}) == PAGES


def test_the_gallery_has_each_bundled_model():
    """Each R0 stands in a console block, so test_docs.py holds it to today's answer."""
    sections = re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", (DOCS / "gallery.md").read_text("utf-8"), flags=re.M | re.S)
    titles = {model.name: model.title for model in kompart.models()}
    assert sorted(name for name, _ in sections) == sorted(titles)
    for name, text in sections:
        assert titles[name] in text
        assert re.search(rf"```console\n\$ kompart r0 {name}\n(R0 =|The periodic R0 is) ", text)
        assert re.findall(r"\(images/gallery/(.*)\)", text) == [f"{name}.svg", f"{name}.png"]


# The names that a user chooses: those of flows, scenarios and files.
IN_ENGLISH = {
    "kelahiran": "birth",
    "vaksinasi": "vaccination",
    "penularan": "infection",
    "progresi": "onset",
    "kesembuhan": "recovery",
    "kematian": "death",
    "cakupan_tinggi": "high_coverage",
    "keliru": "slips",
    "kurva": "curves",
    "mingguan": "weekly",
    "sensitivitas": "sensitivity",
    "laporan": "report",
}


def typed_in(page):
    """The words of each line that the reader types, without comments, descriptions and the choice of language."""
    lines = []
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text("utf-8"), flags=re.M | re.S):
        if kind == "cmp":
            lines += re.sub(r'#.*|".*"', "", body).splitlines()
        else:
            lines += [line for line in body.splitlines() if kind == "sh" or line.startswith("$ ")]
    words = (re.findall(r"\w+|\S", re.sub(r"--lang \w+", "", line)) for line in lines)
    return [[IN_ENGLISH.get(word, word) for word in line] for line in words if line]


def test_both_tutorials_have_the_same_models_and_commands():
    original = typed_in("tutorial.md")
    assert ["$", "kompart", "r0", "sir"] in original
    assert typed_in("tutorial.id.md") == original


def test_both_tutorials_have_the_same_steps_pictures_and_links():
    def outline(page):
        text = (DOCS / page).read_text("utf-8").partition("\n## ")[2]
        return [found.replace(".id.", ".") for found in re.findall(r"^## \d*|\]\(.*?\)", text, flags=re.M)]

    assert outline("tutorial.id.md") == outline("tutorial.md")
