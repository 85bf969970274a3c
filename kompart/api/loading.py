"""Getting a model: from a file, from text, or from those that are bundled."""

from __future__ import annotations

import os
import re
import sys
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from kompart import files, limits
from kompart.compiler.arrays import Folder
from kompart.compiler.compile import compile_source
from kompart.compiler.model import Model
from kompart.diagnostics import (
    Diagnostic,
    ModelError,
    Source,
    Span,
    counted,
    error,
    listing,
    misuse,
    nearest,
    past_limit,
)
from kompart.exchange.antimony import hint_if_antimony
from kompart.grammar.lines import masked
from kompart.translation.catalogue import translated

BUNDLED = Path(__file__).parent.parent / "models"


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.cmp"))


def _bundled_path(name: str) -> Path | None:
    return BUNDLED / f"{name}.cmp" if name in bundled_names() else None


def parse(text: str, name: str = "<text>", *, folder: files.PathLike = ".", confined: bool = False) -> Model:
    """Compiles a model's text. Raises ModelError with all its problems.

    `name` is what messages call it. Its tables are looked for in `folder`, and if `confined`, nowhere else.
    """
    return _compiled(Source(name, files.with_plain_line_ends(text)), Path(folder), confined)


def _compiled(source: Source, folder: Path, confined: bool) -> Model:
    if len(source.text) > limits.FILE_BYTES:
        raise past_limit(f"'{source.name}' is longer than the limit of {limits.FILE_BYTES:,} characters")
    try:
        return compile_source(source, Folder(folder.absolute(), confined, source.inputs))
    except ModelError:
        if hint := hint_if_antimony(source):
            raise hint from None
        raise


def load(model: files.PathLike) -> Model:
    """Compiles a .cmp or SBML file, a bundled model by its name, or standard input for "-"."""
    opened = open_model(model)
    found = _model_of(opened)
    return replace(found, with_sizes=partial(_with_sizes, opened)) if opened.is_sbml else found


@lru_cache(maxsize=4)
def _with_sizes(opened: Opened) -> Model:
    from kompart.exchange.sbml.importing import as_text

    return _model_of(replace(opened, text=as_text(opened.xml, opened.name, keeps_sizes=True)[0]))


def _model_of(opened: Opened) -> Model:
    source = Source(opened.name, opened.text, opened.stored_as)
    if path := opened.path and opened.path.absolute():
        source = replace(source, inputs={path}) if opened.is_sbml else replace(source, path=path)
    found = _compiled(source, opened.folder, confined=opened.is_sbml)
    # SBML files are full of parameters that only other programs read.
    warnings = (warning for warning in found.warnings if warning.code != "W201" or not opened.is_sbml)
    return replace(found, warnings=(*opened.warnings, *warnings))


@dataclass(frozen=True)
class Opened:
    text: str
    """In the language, whatever the file was in."""
    name: str
    path: Path | None
    is_sbml: bool
    stored_as: tuple[str, str] = ("utf-8", "\n")
    warnings: tuple[Diagnostic, ...] = ()
    """Of the conversion."""
    xml: str = ""

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()


def open_model(model: files.PathLike) -> Opened:
    name, path = os.fspath(model), None
    if name == "-":
        name, data = "<stdin>", files.read_stream(sys.stdin.buffer, "<stdin>", limits.SBML_BYTES)
    else:
        path = _located(name)
        data = files.read_bytes(path, limits.SBML_BYTES)
    if not _is_xml(data):
        return Opened(decoded(data, name), name, path, is_sbml=False, stored_as=files.storage_of(data))
    from kompart.exchange.sbml.importing import as_text

    xml = files.with_plain_line_ends(files.decode(data, name)[0])
    text, warnings = as_text(xml, name)
    return Opened(text, f"{name} (converted)", path, is_sbml=True, warnings=warnings, xml=xml)


def _is_xml(data: bytes) -> bool:
    return data[:4000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def decoded(data: bytes, name: str) -> str:
    if len(data) > limits.FILE_BYTES:
        raise files.too_large(name, limits.FILE_BYTES)
    text, encoding = files.decode(data, name)
    if encoding == "cp1252":
        _refuse_other_code_pages(Source(name, files.with_plain_line_ends(text)))
    return files.with_plain_line_ends(text)


def _refuse_other_code_pages(source: Source) -> None:
    """Read as Windows-1252, the β of a Greek code page is â: a name that nobody would choose."""
    if found := re.search("(?<![A-Za-zÀ-ÿ])[À-ÖØ-öø-ÿ](?![A-Za-zÀ-ÿ])", masked(source.text)):
        message = f"'{source.name}' seems to be in a code page other than Windows-1252: this letter is garbled"
        raise error("E002", message, "save the file as UTF-8", Span(source, *found.span()))


def _located(name: str) -> Path:
    """A file of that name comes before a bundled model, and a bundled model before a folder."""
    path = Path(name)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return path
    if bundled := _bundled_path(name):
        return bundled
    if os.path.exists(path):  # noqa: PTH110
        return path
    # Notepad adds .txt to a name unasked.
    nearby = [name + ending for ending in (".cmp", ".txt", ".cmp.txt") if os.path.isfile(name + ending)]  # noqa: PTH113
    close = nearby[0] if nearby else nearest(path.stem, bundled_names())
    remedy = (
        f"did you mean '{close}'?" if close else "check the name and the folder; 'kompart models' lists those bundled"
    )
    raise error("E001", f"there is no file or bundled model '{name}'", remedy)


@dataclass(frozen=True)
class BundledModel:
    name: str
    title: str
    scenarios: tuple[str, ...]


def models() -> tuple[BundledModel, ...]:
    """The bundled models, which `load` takes by name."""
    loaded = {name: load(BUNDLED / f"{name}.cmp") for name in bundled_names()}
    return tuple(BundledModel(name, model.title, model.scenarios) for name, model in loaded.items())


def new(path: files.PathLike, source: str | None = None) -> Path:
    """Starts a file from the template, or from the bundled model `source`. Never replaces a file."""
    origin = BUNDLED / "template.txt" if source is None else _bundled_path(source)
    if origin is None:
        close = nearest(source or "", bundled_names())
        remedy = f"did you mean '{close}'?" if close else "'kompart models' lists them"
        raise error("E001", f"there is no bundled model '{source}'", remedy)
    target = Path(path)
    if not target.name:
        raise misuse("the new file needs a name", "for example: kompart new measles.cmp")
    if os.path.lexists(target):
        raise error("E001", f"'{target}' already exists", "choose another name, or delete it first")
    files.write(target, origin.read_bytes())
    return target


@dataclass(frozen=True)
class Check:
    diagnostics: tuple[Diagnostic, ...]
    controls: tuple[str, ...] = ()
    priors: tuple[str, ...] = ()
    """The names that have one."""
    observations: tuple[str, ...] = ()
    """The columns of the `observe` lines."""

    @property
    def ok(self) -> bool:
        """Whether there are no errors. There may still be warnings."""
        return all(found.severity != "error" for found in self.diagnostics)

    def to_json(self) -> dict[str, Any]:
        parts = {"controls": self.controls, "priors": self.priors, "observations": self.observations}
        present = {key: list(names) for key, names in parts.items() if names}
        return {"diagnostics": [found.to_json() for found in self.diagnostics], **present}

    @property
    def summary(self) -> str:
        return translated(self._summary())

    def _summary(self) -> str:
        counts = Counter(found.severity for found in self.diagnostics)
        found = [counted(count, severity) for severity, count in sorted(counts.items())]
        verdict = f"{' and '.join(found) or 'No problems'} found."
        if self.observations:
            verdict += f"\nThe model observes {listing(self.observations)}."
        if self.priors:
            verdict += f"\nThere is a prior for {listing(self.priors)}."
        if not self.controls:
            return verdict
        return (
            f"{verdict}\nThe model has {counted(len(self.controls), 'control')}, {listing(self.controls)}. "
            "Only 'kompart control' optimises a control; other commands take its value, or else its lower bound."
        )

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self.diagnostics), self.summary])

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """A notebook shows what the command prints."""
        printer.text(str(self))


def warnings_of_history(model: Model) -> tuple[Diagnostic, ...]:
    """They depend on the values in force, so the model does not carry them."""
    if not model.structure.lags:
        return ()
    from kompart.analysis.fixed_stays import history_warnings

    return history_warnings(model)


def check(model: Model | files.PathLike) -> Check:
    """A model's warnings; or, given what `load` takes, its errors too, which are returned and not raised."""
    try:
        found = model if isinstance(model, Model) else load(model)
        structure, warnings = found.structure, (*found.warnings, *warnings_of_history(found))
        columns = tuple(line.column for line in structure.observations)
        return Check(warnings, structure.controls, tuple(structure.priors), columns)
    except ModelError as failure:
        return Check(failure.diagnostics)
