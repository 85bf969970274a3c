"""What results have in common."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import fields, is_dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, ClassVar, TypeVar

import numpy as np

from kompart import files, overwriting
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, Source, misuse, required
from kompart.files import PICTURES, TABLES, TEXTS
from kompart.render import tables
from kompart.render.blocks import Block, Sentence, in_plain
from kompart.render.math.subscripts import naming
from kompart.render.words import speaking

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

ALGEBRA_SECONDS = 10.0
_PIXELS_PER_INCH = 96
"""As a browser counts them."""

_Plotted = TypeVar("_Plotted", bound="Plotted")


class Result(ABC):
    """Prints as text, shows as mathematics in a notebook, and converts to JSON and LaTeX."""

    _ENDINGS: ClassVar[tuple[str, ...]] = TEXTS
    _IS_PROSE: ClassVar[bool] = True
    """False if its sentences are a list, which must not be joined into a paragraph."""

    @abstractmethod
    def _blocks(self, steps: bool) -> list[Block]: ...

    @abstractmethod
    def to_json(self, steps: bool = False) -> dict[str, Any]:
        """What the command prints with --json, as plain dictionaries and lists."""

    def _naming(self) -> AbstractContextManager[None]:
        """Within it, the names of the result's model are set as mathematics."""
        return naming(next((held.structure for held in _holdings(self) if isinstance(held, Model)), None))

    def to_text(self, steps: bool = False) -> str:
        from kompart.render.writers import text

        return text.of_blocks(self._blocks(steps))

    def to_latex(self, steps: bool = False) -> str:
        """For the body of a document that uses amsmath."""
        from kompart.render.writers import latex

        with self._naming():
            return latex.of_blocks(self._blocks(steps))

    def to_html(self, steps: bool = False) -> str:
        """A piece of a page, with its mathematics in MathML."""
        from kompart.render.writers import html

        with self._naming():
            return html.of_blocks(self._blocks(steps), is_prose=self._IS_PROSE)

    def _written(self, ending: str, steps: bool) -> bytes:
        if ending == "json":
            return json.dumps(self.to_json(steps), indent=2, ensure_ascii=False).encode() + b"\n"
        return (self.to_latex(steps) if ending == "tex" else self.to_text(steps)).encode() + b"\n"

    def _write(self, stream: BinaryIO, ending: str, steps: bool) -> None:
        stream.write(self._written(ending, steps))

    def _inputs(self, ending: str) -> list[Path]:
        """The files that it may not be saved over. As .cmp it holds its model's whole text, which may then go."""
        return [path for source in _sources(self) for path in (source.inputs if ending == "cmp" else source.files)]

    def _bound_for(self, path: files.PathLike) -> Result:
        """For a result whose text depends on where it is saved."""
        return self

    def save(self, *paths: files.PathLike, steps: bool = False) -> None:
        """In the formats that the names end in. No file is replaced unless all can be written."""
        endings = [files.ending(path, self._ENDINGS) for path in paths]
        overwriting.refuse(paths, ())
        for path, ending in zip(paths, endings, strict=True):
            overwriting.refuse([path], self._inputs(ending))
        with files.replacing_all(paths) as streams:
            for stream, path, ending in zip(streams, paths, endings, strict=True):
                self._bound_for(path)._write(stream, ending, steps)

    def __str__(self) -> str:
        return self.to_text()

    def _repr_markdown_(self) -> str:
        from kompart.render.writers import markdown

        with self._naming():
            return markdown.of_blocks(self._blocks(False))


class Plotted(Result):
    """A result that has a figure, and perhaps a table."""

    _ENDINGS: ClassVar[tuple[str, ...]] = TABLES + PICTURES + TEXTS

    @abstractmethod
    def plot(self) -> Figure: ...

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        raise misuse("this result has no table")

    def _table_for_programs(self) -> tuple[list[str], list[np.ndarray]]:
        """Its headers and cells are the same in every language."""
        with speaking("en"):
            return self._table()

    def _more_sheets(self) -> dict[str, tables.Sheet]:
        """The tables that follow the main one in a workbook."""
        return {}

    def _repr_html_(self) -> str:
        from kompart.render.plots.style import picture
        from kompart.render.writers.html import image

        try:
            return image(picture(self.plot(), "svg"), "The plot") + self.to_html()
        except ModelError:
            return self.to_html()

    def to_csv(self) -> str:
        return "".join(tables.csv_chunks(*self._table_for_programs()))

    def to_pandas(self) -> pandas.DataFrame:
        """With the columns of the CSV."""
        return required("pandas", "to_pandas").DataFrame(dict(zip(*self._table_for_programs(), strict=True)))

    def _write(self, stream: BinaryIO, ending: str, steps: bool) -> None:
        if ending in TABLES:
            tables.write_table(stream, ending, *self._table_for_programs(), self._more_sheets())
        elif ending in PICTURES:
            from kompart.render.plots.style import picture

            stream.write(picture(self.plot(), ending))
        else:
            super()._write(stream, ending, steps)


def with_model_names(plot: Callable[[_Plotted], Figure]) -> Callable[[_Plotted], Figure]:
    """For a `plot` method, so that its labels are set as the model's names are everywhere else."""

    @wraps(plot)
    def named(result: _Plotted) -> Figure:
        with result._naming():
            return for_notebooks(plot(result))

    return named


def for_notebooks(figure: Figure) -> Figure:
    """Jupyter draws a figure by itself only once pyplot is in use, and Kompart never uses pyplot."""
    vars(figure)["_repr_png_"] = partial(_as_png, figure)
    return figure


def _as_png(figure: Figure) -> tuple[bytes, dict[str, int]]:
    from kompart.render.plots.style import picture

    return picture(figure, "png"), {"width": round(figure.get_figwidth() * _PIXELS_PER_INCH)}


def _holdings(part: object) -> Iterator[Source | Model]:
    """The models and texts that a result holds, found through its fields so that no result can forget them."""
    if isinstance(part, Source):
        yield part
    elif isinstance(model := getattr(part, "model", part), Model):
        yield model
    elif is_dataclass(part):
        for member in fields(part):
            yield from _holdings(getattr(part, member.name))
    elif isinstance(part, dict | tuple):
        for item in part.values() if isinstance(part, dict) else part:
            yield from _holdings(item)


def _sources(result: Result) -> list[Source]:
    return [held.structure.source if isinstance(held, Model) else held for held in _holdings(result)]


def lines(sentences: Iterable[Sentence]) -> tuple[str, ...]:
    return tuple(map(in_plain, sentences))


def finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
