"""Random rates that use every kind of operator, and stay finite where the compartments are positive."""

from hypothesis import strategies as st

FORMS = (
    "({} + {})", "({} - {})", "({} * {})", "({} / (1 + {}^2))", "(1 + {}^2)^(tanh({}))", "exp(-abs({}))", "log(2 + sin({}))",
    "sqrt(1 + {}^2)", "cos({})", "min({}, {} + 0.013)", "max({}, {} + 0.017, 0.31)", "if({} > 0.73, {}, {})", "(-{})",
)  # fmt: skip


def rates(leaves, forms=FORMS):
    def joined(parts):
        return st.sampled_from(forms).flatmap(
            lambda form: st.tuples(*[parts] * form.count("{}")).map(lambda p: form.format(*p))
        )

    return st.recursive(st.sampled_from(leaves), joined, max_leaves=6)


@st.composite
def plain_models(draw):
    leaves = ["X", "Y", "Z", "a", "b", "t", "2"]
    lines = ["compartment X = 1, Y = 1, Z = 1", "parameter a = 0.41, b = 1.7"]
    for name in "uv":
        lines.append(f"let {name} = {draw(rates(leaves))}")
        leaves = [*leaves, name]
    return "\n".join([*lines, *(f"{arrow} @ {draw(rates(leaves))}" for arrow in ("X -> Y", "Y -> 2 Z", "Z ->"))])


@st.composite
def stratified_models(draw):
    """With contact matrices, totals, neighbours that fall off the end, and single strata."""
    leaves = [
        "X",
        "Y",
        "Z",
        "a",
        "b",
        "t",
        "X[g + 1, p]",
        "Y[g - 1]",
        "Y[2]",
        "sum(X)",
        "sum(C[g, h] * Y[h] / X[h, p] for h in g)",
    ]
    forms = (*FORMS, "sum({} * X[g, q] for q in p)")
    lines = [
        "index g = 1..3", "index p = north, south", "compartment X[g, p] = 1, Y[g] = 1, Z = 1",
        "parameter a[g] = [0.41, 0.2, 0.9], b = 1.7, C[g, g] = [[1, 2, 0], [0.5, 1, 3], [0, 0.1, 2]]",
        f"let u[g, p] = {draw(rates(leaves, forms))}",
    ]  # fmt: skip
    arrows = ("X -> Y", "X[g, p] -> X[g + 1, p]", "X -> 2 Z")
    return "\n".join([*lines, *(f"{arrow} @ {draw(rates([*leaves, 'u'], forms))}" for arrow in arrows)])
