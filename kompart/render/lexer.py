"""Highlighting of .cmp text. Pygments finds this lexer by the name `cmp` and by a file's ending."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.operators import ACCUMULATIONS, FUNCTIONALS, FUNCTIONS

STATEMENTS = (
    "model time compartments? parameters? let scenario infected transmission disease_free index at every when expect "
    "controls? minimi[sz]e maximi[sz]e constraints? history order observe"
).replace(" ", "|")
AFTER_STATEMENT = r"(?=[ \t]+(?:[^\s→+,:='/(\[-]|-(?!>))|[ \t]*\((?!t\)))"
"""As in the grammar, a keyword is a name if what follows it starts a flow or an equation."""
CONNECTIVES = r"in\s+\d+\s+stages?|per\s+capita|for|in|from|until|with\s+noise(?!\s*=)|with|and|or|not"
CALLS = "|".join((*FUNCTIONS, *ACCUMULATIONS, *FUNCTIONALS, *FAMILIES, "sum", "csv", "interpolate"))


class CmpLexer(RegexLexer):
    name = "Kompart"
    aliases: ClassVar[list[str]] = ["cmp", "kompart"]
    filenames: ClassVar[list[str]] = ["*.cmp"]
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (rf"^([^\S\n]*)({STATEMENTS}){AFTER_STATEMENT}", bygroups(Whitespace, Keyword)),
            (r"^([^\S\n]*)(\w+)(?=[^\S\n]*:)", bygroups(Whitespace, Name.Label)),
            (r"\n|[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"(\\"|[^"\n])*"|“[^”\n]*”', String),
            (r"\{[^{}\n]*\}", Keyword.Type),
            (rf"({CONNECTIVES})\b", Keyword),
            (rf"({CALLS})(?=\()", Name.Builtin),
            (r"(\d+(\.(?!\.)\d*)?|\.\d+)([eE][-+]?\d+)?", Number),
            (r"\w+", Name),
            (r"->|→|[@~∼]", Operator.Word),
            (r"\.\.|[-+*/^=<>!−–×·≤≥≠'′]", Operator),
            (r"[()\[\],:.]", Punctuation),
            (r".", Text),
        ]
    }
