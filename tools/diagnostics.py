"""Writes docs/diagnostics.md from the catalogue in kompart/render/codes/.

    python tools/diagnostics.py

The page's last section, on limits, is written by hand and is kept.
"""

from pathlib import Path

import kompart

PAGE = Path(__file__).resolve().parent.parent / "docs" / "diagnostics.md"
KEPT_FROM = "\n## Limits\n"

OPENING = """\
# Errors and warnings

<!-- Up to "Limits", tools/diagnostics.py writes this page from kompart/render/codes/. Make changes there. -->

An error stops a command, and its code starts with E. A warning lets the command finish, and its code starts with W.
All the problems of a file are reported together.

A message about a model gives the file, the line and the column, and marks that place. If the whole model is at fault,
it marks the nearest cause, or else the first compartment. A mistake in the value of an option is marked in that value.
For an SBML file, the lines are those of the text that `kompart convert` prints.

`kompart explain` lists the codes. With a code, it prints what this page says about it. The code may be written as
`E201`, `e201` or `201`.

```console
$ kompart explain E201
E201: unknown name
```
"""
GROUPS = {
    "0": "Files, commands and packages",
    "1": "Syntax",
    "2": "Names and statements",
    "3": "Values and units",
    "4": "Analysis",
    "5": "Runs and searches",
    "6": "Pictures",
}
"""By the first digit of a code."""


def page():
    with kompart.language("en"):
        entries = kompart.explain()
        rows = [f"| [{entry.code}](#{entry.code.lower()}) | {entry.title} |" for entry in entries]
        paragraphs = [OPENING.rstrip(), "\n".join(["| Code | Meaning |", "|---|---|", *rows])]
        for digit in sorted({entry.code[1] for entry in entries}):
            paragraphs.append(f"## {GROUPS[digit]}")
            paragraphs += [entry._repr_markdown_() for entry in entries if entry.code[1] == digit]
    limits = PAGE.read_text("utf-8").partition(KEPT_FROM)[2]
    return "\n\n".join(paragraphs) + "\n" + KEPT_FROM + limits


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
