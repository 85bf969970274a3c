"""Writes docs/gallery.md and its pictures, from the bundled models and gallery.toml.

python tools/gallery.py             the page, and the pictures of all models
python tools/gallery.py NAME ...    the page, and the pictures of these models only
"""

import sys
import textwrap
import tomllib
from pathlib import Path

from pictures import IMAGES, ROOT, draw

import kompart

GROUPS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
ENTRIES = {name: entry for group in GROUPS.values() for name, entry in group.items()}

OPENING = """\
# Gallery

<!-- tools/gallery.py writes this page from tools/gallery.toml. Make changes there. -->

These models come with Kompart. Any command takes their names in place of a file, as in `kompart r0 sir`. To get a copy
that you can change, run `kompart new mine.cmp --from sir`. The comments at the top of that file say where its values
come from. Most values are illustrative, and describe no real outbreak.

In a diagram, the infected compartments are tinted. A dashed arrow is production that takes nothing from its source, and
a dotted arrow shows which other compartment drives an infection. A loop is a move between ages or places."""


def paragraph(text: str) -> str:
    return textwrap.fill(text, 120, break_on_hyphens=False)


def r0_lines(result: kompart.R0) -> str:
    """The start of the command's output: the periodic R0, or else the formula with the parts that it names."""
    first, second, *_ = result.to_text().split("\n\n")
    if result.periodic:
        return first.splitlines()[0]
    return f"{first}\n\n{second}" if second.startswith("where:") else first


def section(name: str, title: str, result: kompart.R0) -> list[str]:
    entry = ENTRIES[name]
    return [
        f"### {name}",
        paragraph(f"**{title}.** {entry['about']}"),
        f"![The flow diagram of {name}](images/gallery/{name}.svg)",
        f"```console\n$ kompart r0 {name}\n{r0_lines(result)}\n```",
        *([paragraph(entry["remark"])] if "remark" in entry else []),
        f"```sh\nkompart {entry['figure']} --plot {name}.png\n```",
        f"![The figure that this command draws for {name}](images/gallery/{name}.png)",
        paragraph(entry["caption"]),
    ]


def page() -> str:
    titles = {model.name: model.title for model in kompart.models()}
    if odd := titles.keys() ^ ENTRIES.keys():
        sys.exit(f"tools/gallery.toml and the bundled models differ in {', '.join(sorted(odd))}.")
    rows, sections = ["| Name | Model | R0 |", "|---|---|---|"], []
    for heading, group in GROUPS.items():
        sections.append(f"## {heading}")
        for name in group:
            result = kompart.r0(kompart.load(name))
            value = f"{result.periodic.value:.2f} (periodic)" if result.periodic else f"{result.value:.2f}"
            rows.append(f"| [{name}](#{name}) | {titles[name]} | {value} |")
            sections += section(name, titles[name], result)
    return "\n\n".join([OPENING, "\n".join(rows), *sections]) + "\n"


if __name__ == "__main__":
    (ROOT / "docs" / "gallery.md").write_text(page(), "utf-8", newline="\n")
    folder = IMAGES / "gallery"
    folder.mkdir(exist_ok=True)
    for name in sys.argv[1:] or ENTRIES:
        draw(folder / f"{name}.svg", f"diagram {name} -o {name}.svg")
        draw(folder / f"{name}.png", f"{ENTRIES[name]['figure']} --plot {name}.png")
