"""Remedies for priors, `observe` lines and noise, which users copy from Stan, BUGS and papers."""

from __future__ import annotations

import re

PRIOR_FORM = "a prior stands in the declaration, after any value: 'parameter β = 2 ~ normal(mean = 2, sd = 1)'"
OBSERVE_FORM = "an observation reads 'observe cases ~ poisson(mean = incidence(infection))'"


def remedy_for_first_word(code: str) -> str | None:
    """For a statement that starts with no keyword."""
    if re.match(r"priors?\b", code):
        return PRIOR_FORM
    if re.match(r"(\w+|\w+\[.*\])\s*~", code):
        return "for a column of data, put 'observe' before it; a prior stands in its name's declaration"
    return None


def remedy_for_statement(code: str, at: int, found: str) -> str | None:
    """`found` is what the parser could not take, and `at` is its place in the code."""
    if re.match(r"with\s+noise\b", code[at:]) and ("@" not in code or re.match(r"(at|every|when)\s", code)):
        return "only a flow can have noise; 'kompart convert' writes equations as flows"
    if "@" in code:
        is_noise = re.search(r"\bwith\s*(noise\s*)?$", code[:at]) or code[at : at + 1] == "~"
        return "noise comes after the rate of a flow: 'S -> I @ β * S * I with noise σ'" if is_noise else None
    is_inside = code.count("(", 0, at) > code.count(")", 0, at)
    if re.match(r'observe(\s+[\w"]|"|\s*~|\s*$)', code):
        if found == "," and "~" in code[:at] and not is_inside:
            return "write one 'observe' line for each column"
        if "~" in code[at + 1 :] and "~" not in code[:at]:
            return 'put a header that is no plain name in quotes, as in: observe "new cases" ~ …'
        if found == "for":
            return "leave 'for' out: a distribution with an index in it stands for each stratum"
        return None if is_inside and found != "=" else OBSERVE_FORM
    if "~" in code[: at + 1] and not is_inside:
        return PRIOR_FORM
    return remedy_for_first_word(code)
