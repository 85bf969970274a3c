"""Turns a place where the parser stopped into a message about the mistake that was probably made."""

from __future__ import annotations

import re
from collections.abc import Iterable

from kompart.diagnostics import Diagnostic, Span, listing, nearest
from kompart.grammar import control_mistakes, distribution_mistakes
from kompart.grammar.lines import KEYWORDS, masked
from kompart.grammar.spelling import with_plain_signs

_SEPARATED_NUMBER = re.compile(r"(?<![\w.])\d+(?:,\d+|\.\d+(?=[.,]\d)|\s\d{3}\b)(?:[.,]\d+|\s\d{3}\b)*")
_FLOW_FORM = "a flow reads 'name: S -> I @ rate'"
_EXPECTED = {
    "NAME": "a name",
    "NUMBER": "a number",
    "_ARROW": "'->'",
    "AT": "'@'",
    "COLON": "':'",
    "RPAR": "')'",
    "RSQB": "']'",
    "EQUAL": "'='",
    "COMMA": "','",
}
_STRAY = {
    "%": "write a percentage as a fraction (5% is 0.05), and start a comment with #",
    ";": "write one statement a line, and separate items with commas",
    "?": "if this was a Greek letter, spell it out (beta) or save the file as UTF-8",
    "\\": "write a Greek letter as β or beta, with no backslash",
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not'",
    "'": 'put a description in double quotes: "text"',
    '"': "close the quotes on the same line",
    "“": "close the quotes on the same line",
    "{": "braces hold a unit and must close; group terms with ( )",
    "√": "write sqrt(…)",
}


def corrected_line(span: Span, edits: Iterable[tuple[Span, str]]) -> str:
    """The line on which `span` starts, without its comment, after the edits that lie on it."""
    _, start, line = span.source.line_at(span.start)
    line = line[: len(masked(line).rstrip())]
    for place, text in sorted(edits, key=lambda edit: (-edit[0].start, -edit[0].end)):
        if start <= place.start and place.end <= start + len(line):
            line = line[: place.start - start] + text + line[place.end - start :]
    return line.strip()[:300]


def separated_number(within: Span) -> Diagnostic | None:
    """The error for `0,5` or `1.000.000`, if the span holds such a number."""
    code = masked(within.text)
    numbers = [
        Span(within.source, within.start + found.start(), within.start + found.end())
        for found in _SEPARATED_NUMBER.finditer(code[:2000])
    ]
    if not numbers:
        return None
    first = numbers[0]
    remedy = f"write: {corrected_line(first, [(n, _plain_number(n.text)) for n in numbers])}"
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", first.text):
        remedy += f"   (or {first.text.replace(',', '')}, if the comma marks thousands)"
    message = f"'{first.text}' is not a number here: decimals take a point, and thousands no separator"
    return Diagnostic("E103", message, remedy, first)


def _plain_number(text: str) -> str:
    digits = re.sub(r"\s", "", text)
    marks = re.findall("[.,]", digits)
    if not marks or marks.count(marks[-1]) > 1:
        return re.sub("[.,]", "", digits)
    whole, _, decimals = digits.rpartition(marks[-1])
    return f"{re.sub('[.,]', '', whole)}.{decimals}"


def explain(statement: Span, place: Span, expected: set[str]) -> Diagnostic:
    """`place` is what the parser could not take; it is empty if the statement ended too soon."""
    code = masked(with_plain_signs(statement.text))
    at = place.start - statement.start
    for number in _SEPARATED_NUMBER.finditer(code[: at + 200]):
        if number.start() <= at <= number.end():
            rest = Span(statement.source, statement.start + number.start(), statement.end)
            if found := separated_number(rest):
                return found
    if found := _unknown_statement(statement, code) or _unbalanced(statement, code):
        return found
    what = f"unexpected '{place.text[:40]}'" if place.text else "the statement ends too soon"
    return Diagnostic("E101", what, _remedy(code, at, place.text, expected), place)


def _remedy(code: str, at: int, found: str, expected: set[str]) -> str:
    if re.match(r"(at|every|when)\s", code) and (":" not in code or at <= code.index(":")):
        return "an event reads 'at 100: β = 0.2', 'every 365 from 90: S -> R @ 0.5 * S' or 'when I > 50: …'"
    if code.startswith("index"):
        return "an index reads 'index age = child, adult' or 'index patch = 1..34'; put other labels in quotes"
    is_flow = "->" in code or "→" in code or "@" in code
    if re.match(r"order\b", code) and not is_flow:
        return "write 'order 0.9'; or declare 'parameter α = 0.9', and write 'order α' on a line of its own"
    if re.match(r"history\b", code) and not is_flow:
        return "a history reads 'history I = 10 * exp(0.1 * t), S = 990'"
    if found[:1] not in _STRAY and (remedy := distribution_mistakes.remedy_for_statement(code, at, found)):
        return remedy
    if found == "[" and re.search(r"\w\s*\(\s*t\b[^()]*\)\s*$", code[:at]):
        return "the subscript comes before the time, as in I[child](t - τ)"
    if found == "=" and re.fullmatch(r"\w+\s*\(\s*t\s*\)\s*", code[:at]):
        return "an equation reads I'(t) = …, and a value before time 0 'history I = …'"
    if re.search(r"\bstages?\b|\b[Ee]rlang\b", code[at:]) or (found == "in" and is_flow):
        return "stages come after the rate of the flow that ends the stay: 'E -> I @ σ * E in 3 stages'"
    if found in ("'", "′", "’") and re.search(r"\w$", code[:at]):
        return "a name cannot hold a prime: write β' as β_prime. A derivative stands only on the left of an equation"
    if found[:1] in _STRAY and (len(found) == 1 or found[0] not in '"“{'):
        return _STRAY[found[0]]
    if code[at - 1 : at + 1] == "//" or code.startswith("//"):
        return "start a comment with #"
    if at == 0 and found in ("+", "-", "*", "/", "@"):
        return "to go on over a line's end, put the operator at the end of the line before"
    if is_flow and "@" not in code:
        return f"give the rate after '@': {_FLOW_FORM}"
    if is_flow and at <= code.index("@"):
        return _FLOW_FORM
    if expected == {"STRING"} and code[:at].rstrip().endswith("="):
        is_option = re.search(r"\b(sheet|where|combine|time|dates)\s*=\s*$", code[:at])
        return 'put the value in quotes, as in sheet = "2020"' if is_option else "compare with '=='"
    if re.match(r"time\s", code) and not is_flow:
        return "write 'time day', or with the date of time 0, 'time day from 2024-01-31'"
    if found == "=" and code.count("(", 0, at) > code.count(")", 0, at):
        return "compare with '=='"
    if remedy := control_mistakes.remedy_for_statement(code, at, found):
        return remedy
    if code.startswith("expect"):
        return "a claim reads 'expect R0 = 1.5', 'expect endemic.I = 20 with β = 0.5' or 'expect endemic stable'"
    if code.startswith("scenario") and ":" not in code:
        return "a scenario reads 'scenario name: β = 0.5, I = 1'"
    if re.search(r"\bin\b", code[:at]) and ".." not in code:
        return "a range reads 'in 0..1'"
    if "NUMBER" in expected and "STAR" not in expected:
        return "a number or a name must come here"
    wanted = [text for terminal, text in _EXPECTED.items() if terminal in expected]
    if "STAR" in expected:
        wanted = ["an operator", *(text for text in wanted if text.startswith("'"))]
    return f"expected {listing(wanted, 'or')}" if wanted else "end the statement here"


def _unknown_statement(statement: Span, code: str) -> Diagnostic | None:
    word = re.match(r"[^\W\d]\w*", code)
    if word is None or "->" in code or "→" in code or "@" in code or re.match(r"\w+\s*['’′/(\[]", code):
        return None
    place = Span(statement.source, statement.start, statement.start + word.end())
    if word[0] == "model":
        return Diagnostic("E101", "the title needs quotes", 'write: model "title"', place)
    if word[0] in KEYWORDS:
        if re.match(r"\s*:", code[word.end() :]):
            return Diagnostic("E101", f"'{word[0]}' takes no colon after it", "remove the colon", place)
        return None
    if re.match(r"\s*=", code[word.end() :]):
        remedy = "put 'parameter', 'compartment' or 'let' before it"
        return Diagnostic("E101", f"'{word[0]}' is given a value but not declared", remedy, place)
    close = nearest(word[0], KEYWORDS)
    remedy = f"did you mean '{close}'?" if close else f"start with a keyword such as 'parameter'; {_FLOW_FORM}"
    remedy = distribution_mistakes.remedy_for_first_word(code) or control_mistakes.remedy_for_first_word(code) or remedy
    return Diagnostic("E101", f"no statement starts with '{word[0][:40]}'", remedy, place)


def _unbalanced(statement: Span, code: str) -> Diagnostic | None:
    opened: list[int] = []
    for bracket in re.finditer(r"[()\[\]]", code):
        offset = statement.start + bracket.start()
        if bracket[0] in "([":
            opened.append(offset)
        elif opened:
            opened.pop()
        else:
            place = Span(statement.source, offset, offset + 1)
            return Diagnostic("E101", f"'{bracket[0]}' closes nothing", "remove it, or open it before", place)
    if not opened:
        return None
    place = Span(statement.source, opened[-1], opened[-1] + 1)
    return Diagnostic("E101", f"'{place.text}' is never closed", "close the bracket", place)
