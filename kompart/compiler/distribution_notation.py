"""Reads what stands after `~`, and says how the notation of R, Stan or NumPy is written here."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from kompart.compiler.distributions import FAMILIES, Distribution, Family
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.resolver import Resolver
from kompart.diagnostics import Diagnostic, ModelError, error, listing, nearest
from kompart.grammar import spelling
from kompart.grammar.mistakes import separated_number
from kompart.grammar.syntax import Node

_OTHER_NAMES = {
    other: family
    for family, others in {
        "normal": "n norm dnorm gauss gaussian",
        "lognormal": "lnorm dlnorm lognorm",
        "exponential": "exp dexp expon",
        "uniform": "u unif dunif",
        "poisson": "pois dpois",
        "negbin": "nb nbinom dnbinom negbinom negbinomial negativebinomial negbinomial2",
        "binomial": "bin binom dbinom bernoulli",
    }.items()
    for other in others.split()
}
_CUT_NORMALS = ("halfnormal", "truncatednormal", "truncnorm", "truncnormal")
_CONVERSIONS = {
    (family, other): remedy
    for families, others, remedy in (
        ("normal rounded_normal", "mu loc", "write it as 'mean'"),
        ("normal rounded_normal", "sigma scale std", "write it as 'sd'"),
        ("normal rounded_normal", "var variance", "write sd = sqrt(variance)"),
        ("normal rounded_normal", "tau precision", "write sd = 1 / sqrt(precision)"),
        ("lognormal", "mu", "write it as 'meanlog'"),
        ("lognormal", "sigma", "write it as 'sdlog'"),
        ("lognormal", "median scale", "write meanlog = log(median)"),
        (
            "lognormal",
            "mean sd",
            "for the mean m and the sd s of the number itself, "
            "write meanlog = log(m^2 / sqrt(m^2 + s^2)), sdlog = sqrt(log(1 + s^2 / m^2))",
        ),
        ("exponential", "mean scale", "write rate = 1 / mean"),
        ("exponential", "lambda", "write it as 'rate'"),
        ("gamma", "scale theta", "write rate = 1 / scale"),
        ("gamma", "alpha a k", "write it as 'shape'"),
        ("gamma", "beta b", "write it as 'rate'; for a scale, write rate = 1 / scale"),
        ("gamma", "mean sd", "write shape = mean^2 / sd^2, rate = mean / sd^2"),
        ("beta", "alpha shape1", "write it as 'a'"),
        ("beta", "beta shape2", "write it as 'b'"),
        ("beta", "mean sd", "write a = mean * k, b = (1 - mean) * k, where k = mean * (1 - mean) / sd^2 - 1"),
        ("uniform", "min lower a", "write it as 'low'"),
        ("uniform", "max upper b", "write it as 'high'"),
        ("poisson", "lambda mu rate", "write it as 'mean'"),
        ("negbin", "mu", "write it as 'mean'"),
        ("negbin", "k r n", "write it as 'size': the variance is mean + mean^2 / size"),
        (
            "negbin",
            "phi alpha theta dispersion overdispersion",
            "for the variance mean + mean^2 / x, write size = x; for mean + x * mean^2, write size = 1 / x",
        ),
        ("negbin", "p prob", "for R's size and prob, write mean = size * (1 - prob) / prob"),
        ("binomial", "size trials", "write it as 'n'"),
        ("binomial", "prob", "write it as 'p'"),
    )
    for family in families.split()
    for other in others.split()
}


def read_distribution(node: Node, resolver: Resolver, resolve: Callable[[Node], Expression]) -> Distribution:
    head, *written = node.children
    try:
        family = _family(head)
        if faults := list(_faults(family, node)):
            raise ModelError(*faults)
    except ModelError:
        resolver.given_up(node)
        raise
    given = {_keyword(argument): resolve(argument.children[-1]) for argument in written}
    return Distribution(family.name, {name: given[name] for name in family.arguments}, node.span)


def _family(head: Node) -> Family:
    key = spelling.key(head.text)
    if key in FAMILIES:
        return FAMILIES[key]
    plain = key.lower().replace("_", "")
    remedy = f"the distributions are {listing(FAMILIES)}"
    if plain in _CUT_NORMALS:
        remedy = "a range cuts a prior, as in 'in 0..10 ~ normal(mean = 0, sd = 1)'"
    elif close := _OTHER_NAMES.get(plain) or _nearest_family(plain):
        remedy = f"did you mean {_form(FAMILIES[close])}?"
    raise error("E212", f"unknown distribution '{head.text[:60]}'", remedy, head.span)


def _nearest_family(word: str) -> str | None:
    """A longer name that holds a family's, as betabinomial and invgamma do, is another distribution and no slip."""
    is_another = any(name in word and len(word) > len(name) + 1 for name in FAMILIES if name != "normal")
    return None if is_another else nearest(word, FAMILIES)


def _form(family: Family) -> str:
    return f"{family.name}({', '.join(f'{name} = …' for name in family.arguments)})"


def _keyword(argument: Node) -> str | None:
    keyword = argument.first("keyword")
    return spelling.key(keyword.text) if keyword else None


def _faults(family: Family, node: Node) -> Iterator[Diagnostic]:
    written = node.children[1:]
    keywords = [_keyword(argument) for argument in written]
    if None in keywords:
        yield _without_names(family, node)
        return
    for place, (keyword, argument) in enumerate(zip(keywords, written, strict=True)):
        head = argument.children[0]
        if keyword not in family.arguments:
            remedy = _CONVERSIONS.get((family.name, str(keyword)), f"write {_form(family)}")
            yield Diagnostic("E212", f"'{family.name}' has no argument '{head.text[:60]}'", remedy, head.span)
        elif keyword in keywords[:place]:
            yield Diagnostic("E212", f"the argument '{keyword}' is given twice", f"write {_form(family)}", head.span)
    if set(keywords) < set(family.arguments) and len(set(keywords)) == len(keywords):
        missing = next(name for name in family.arguments if name not in keywords)
        yield Diagnostic("E212", f"'{family.name}' needs the argument '{missing}'", f"write {_form(family)}", node.span)


def _without_names(family: Family, node: Node) -> Diagnostic:
    written = node.children[1:]
    if len(written) > len(family.arguments) and (comma := separated_number(node.span)):
        return comma
    form = _form(family)
    if len(written) == len(family.arguments) and not any(map(_keyword, written)):
        pairs = zip(family.arguments, written, strict=True)
        form = f"{family.name}({', '.join(f'{name} = {argument.text[:60]}' for name, argument in pairs)})"
    message = f"the arguments of '{family.name}' need their names, since books and programs give them other meanings"
    return Diagnostic("E212", message, f"if this is what you mean, write {form}", node.span)
