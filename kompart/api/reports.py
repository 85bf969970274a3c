"""`report`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import kompart
from kompart import files, overwriting
from kompart.analysis.algebra.budget import Budget
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.api.results import ALGEBRA_SECONDS
from kompart.compiler.arrays import Folder
from kompart.compiler.compile import compile_source
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, listing, misuse, required
from kompart.files import REPORTS
from kompart.render.layout.paper import Article
from kompart.render.math.digits import MOST, showing
from kompart.render.math.subscripts import naming
from kompart.render.report import chapters
from kompart.render.report.chapters.cases import Subject
from kompart.render.words import speaking
from kompart.render.writers import html, latex, pdf

if TYPE_CHECKING:
    from kompart.api.data import Data


@dataclass(frozen=True)
class Report:
    model: Model
    _article: Article = field(repr=False)
    warnings: tuple[Diagnostic, ...] = ()
    """Of the estimation."""
    _data_files: tuple[Path, ...] = field(default=(), repr=False)

    def contents(self, name: str) -> dict[str, bytes]:
        """The content of the file of that name, and for LaTeX that of each figure's file too."""
        ending, stem, article = files.ending(name, REPORTS), Path(name).stem, self._article
        with speaking(article.language), naming(self.model.structure):
            if ending == "tex":
                figures = {latex.figure_name(stem, figure.number): figure.draw("pdf") for figure in article.figures}
                return {name: latex.of_article(article, stem).encode(), **figures}
            if ending == "docx":
                required("docx", "a Word report", package="python-docx")
                from kompart.render.writers import word

                return {name: word.of_article(article)}
            return {name: pdf.of_article(article) if ending == "pdf" else html.of_article(article).encode()}

    def render(self, format: str = "html") -> bytes:
        """The content of a file in html, pdf, tex or docx."""
        if format not in REPORTS:
            raise misuse(f"there is no report format '{format}'", f"choose {listing(REPORTS, 'or')}")
        return self.contents(f"report.{format}")[f"report.{format}"]

    def save(self, *paths: files.PathLike) -> list[Path]:
        """In the formats that the names end in. Gives the files written; none is replaced unless all can be."""
        beside = figure_files(paths, [figure.number for figure in self._article.figures])
        overwriting.refuse([*paths, *beside], [*self.model.structure.source.files, *self._data_files])
        contents = {
            path.with_name(n): data for path in map(Path, paths) for n, data in self.contents(path.name).items()
        }
        with files.replacing_all(contents) as streams:
            for stream, data in zip(streams, contents.values(), strict=True):
                stream.write(data)
        return list(contents)

    def _repr_html_(self) -> str:
        page = escape(self.render("html").decode())
        return f'<iframe sandbox srcdoc="{page}" style="width: 100%; height: 45em; border: 0"></iframe>'


def figure_files(paths: Iterable[files.PathLike], numbers: Sequence[int | str]) -> list[Path]:
    """Where these figures go, for those of the reports that are in LaTeX."""
    articles = [Path(path) for path in paths if files.ending(path, REPORTS) == "tex"]
    return list(dict.fromkeys(path.with_name(latex.figure_name(path.stem, n)) for path in articles for n in numbers))


def report(
    model: Model,
    *,
    lang: str = "en",
    until: float | None = None,
    budget: float = ALGEBRA_SECONDS,
    sections: str | Iterable[str] | None = None,
    digits: int = 4,
    data: Data | None = None,
    data_until: str | float | None = None,
    free: Sequence[str] | str | None = None,
    use_estimates: bool = False,
    **options: Any,
) -> Report:
    """The whole analysis, or these `sections` of it, in English ("en") or Indonesian ("id").

    Simulations end at `until`, or by default once the model has come to rest. `digits` are significant ones.
    With `data`, it has a chapter on estimation. The further `options` are those of `infer`, whose `until` is here
    `data_until`. `free` asks for maximum likelihood, and `use_estimates` gives the estimates to the other chapters.
    """
    if until is not None and not 0 < until < math.inf:
        raise misuse(f"'until' must be more than 0, and is {until}")
    if digits not in range(1, MOST + 1):
        raise misuse(f"'digits' must be a whole number from 1 to {MOST}, and is {digits}")
    chosen = None if sections is None else chapters.chosen_sections(sections)
    as_written = compile_source(model.structure.source, model.folder or Folder(Path(), False))
    options = {name: value for name, value in (options | {"until": data_until}).items() if value is not None}
    estimated, warnings, data_files, base = None, tuple[Diagnostic, ...](), tuple[Path, ...](), as_written
    if data is not None:
        from kompart.api.data import files_of
        from kompart.api.report_estimates import estimation

        with speaking(lang):
            estimated, values, warnings = estimation(model, data, free, use_estimates, budget, **options)
        chosen, data_files = chosen and chosen | {"estimation"}, files_of(data)
        if values:
            model, base = model.with_values(values), as_written.with_values(values)
    elif given := [*options, *(["free"] if free else []), *(["use_estimates"] if use_estimates else [])]:
        raise misuse(f"'{given[0]}' is for a report with data", "give the table with --data, or leave this option out")
    cases = ModelAnalysis(model, Budget(budget), equilibria_budget=Budget(budget)).scenarios(base)
    claimed = ModelAnalysis(as_written, Budget(budget))
    subject = Subject(cases, claimed, chosen, until, kompart.__version__, estimated=estimated)
    with speaking(lang), naming(model.structure), showing(int(digits)):
        return Report(model, chapters.compose(subject), warnings, data_files)
