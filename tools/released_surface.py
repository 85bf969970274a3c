"""Writes down what a release offers to programs, for tests/test_released_surface.py to hold from then on.

    python tools/released_surface.py CHECKOUT

It makes a folder in tests/released/, named by the checkout's commit. That gets the release's bundled models, an SBML
export, and surface.json. The surface is a list of short statements, so that an addition takes none of them away.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASED = Path(__file__).resolve().parent.parent / "tests" / "released"

# The budget is never used up. It is large so that the keys of formulas are there on any machine.
COMMAND_LINES = """
models
new new.cmp
check sir.cmp --set β=7
diagram sir.cmp -o sir.dot
odes sir.cmp
convert sir.cmp
r0 sir.cmp --steps --budget 600
r0 sir.cmp --set γ=-1
r0 patches.cmp --budget 0
equilibria seirs.cmp --steps --budget 600
equilibria backward.cmp --steps --budget 600
threshold sir.cmp β --budget 600
sensitivity sir.cmp --budget 600
sensitivity sir.cmp --global --samples 20 --until 10
sweep sir.cmp --vary β=0.2,0.4 --until 10
bifurcation backward.cmp --vary β=1..5
verify misprint.cmp --budget 600
report sir.cmp -o sir.html --until 10 --budget 0
simulate sir.cmp --until 1
simulate sir.cmp --until 1 --vary β=0.2,0.4
simulate sir.cmp --until 1 --vary β=0.2,0.4 --summary
simulate seir_vaccine.cmp --until 1 --scenario default --scenario campaign
fit sir.cmp ill.csv --free β,γ --observe ill=I --loss negbin --starts 1
"""
MISPRINT = """compartment S = 99, I = 1
parameter β = 0.3, γ = 0.1
S -> I @ β * S * I / (S + I)
I -> S @ γ * I
expect R0 = 30.00
expect endemic.I = 96.667
"""


def parameters(name, function):
    """What a caller can rely on, and with "requires", what a caller must give."""
    yield f"{name}()"
    listed = [parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"]
    for position, parameter in enumerate(listed):
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{name}() takes any number of arguments from position {position}"
        elif parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name}() takes further keywords"
        else:
            if parameter.kind is not parameter.KEYWORD_ONLY:
                yield f"{name}() takes {parameter.name} at position {position}"
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                yield f"{name}() takes {parameter.name} by name"
            yield _default(f"{name}()", parameter.name, parameter.default)


def _default(owner, name, value):
    if value is inspect.Parameter.empty:
        return f"{owner} requires {name}"
    # 10 and 10.0 are the same default.
    return f"{owner} has {name} = {float(value) if type(value) is int else value!r}"


def members(name, kind, only=None):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*fields, *dir(kind)} - set(dir(Exception)):
        if member in ("__getitem__", "_repr_html_") or (member[0] != "_" and (only is None or member in only)):
            yield f"{name}.{member}"
            if member[0] != "_" and inspect.isfunction(getattr(kind, member, None)):
                yield from parameters(f"{name}.{member}", getattr(kind, member))


def python_surface():
    """The current folder must be a `workplace`."""
    import kompart

    manual = (Path(kompart.__file__).parent.parent / "docs" / "python.md").read_text("utf-8")
    model_table = manual.partition("| Member |")[2].partition("\n\n")[0]
    for name in kompart.__all__:
        found = getattr(kompart, name)
        yield name
        if not inspect.isclass(found):
            yield from parameters(name, found)
            continue
        # A model's other members serve the package itself.
        yield from members(name, found, re.findall(r"`(\w+)", model_table) if name == "Model" else None)
        for base in found.__mro__[1:]:
            if base.__name__ in kompart.__all__ or issubclass(base, Exception):
                yield f"{name} is a {base.__name__}"
    diagram = kompart.bifurcation(kompart.load("sir.cmp"), {"β": (0.05, 0.2)})
    inner = {
        "Bifurcation.points[]": diagram.points[0],
        "Bifurcation.branches[]": diagram.branches[0],
        "Sensitivity.indices[]": kompart.sensitivity(kompart.load("sir.cmp")).indices["β"],
        "Verification.explanations[]": kompart.verify(kompart.load("misprint.cmp")).explanations[0],
    }
    for name, member in inner.items():
        yield from members(name, type(member))
    yield from (f"ModelError.{member}" for member in vars(kompart.ModelError()))
    yield from (f"load() knows {model.name}" for model in kompart.models())


def command_surface():
    from kompart.cli import app

    shared = app.meta.assemble_argument_collection(default_parameter=app.default_parameter)
    for name in app:
        yield f"kompart {name}"
        if name.startswith("-"):
            continue
        arguments = app[name].assemble_argument_collection(default_parameter=app.default_parameter)
        for position, argument in enumerate([*arguments, *shared]):
            for flag in argument.names:
                if not flag.startswith("-"):
                    yield f"kompart {name} takes {flag} at position {position}"
                    continue
                values, may_repeat = argument.token_count()
                yield f"kompart {name} takes {flag} with {'a' if values else 'no'} value"
                if may_repeat:
                    yield f"kompart {name} takes {flag} repeatedly"
            yield _default(f"kompart {name}", argument.name, argument.field_info.default)


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from key_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")


def json_surface():
    """The current folder must be a `workplace`."""
    from kompart.cli import main

    for line in COMMAND_LINES.strip().splitlines():
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
            status = main([*shlex.split(line), "--json"])
        if not out.getvalue():
            raise RuntimeError(f"{line}: {err.getvalue()}")
        yield f"{line} ends with status {status}"
        yield from (f"{line} gives {path}" for path in key_paths(json.loads(out.getvalue())))


def route_surface():
    from kompart.web.routes import Site

    for route in Site(None, ("model", "")).application().routes:
        # The mount of the page's own files has neither methods nor a path.
        yield from (f"{method} {route.path or '/'}" for method in getattr(route, "methods", ["GET"]))


SURFACES = {"python": python_surface, "commands": command_surface, "json": json_surface, "routes": route_surface}


def content(path):
    """What a model's file says. A short run shows the rates, the tables and the events."""
    import numpy as np

    import kompart

    model = kompart.load(path)
    run = kompart.simulate(model, 20, 20, rtol=1e-10, atol=1e-12)
    cases = {"default": model} | {name: model.with_scenario(name) for name in model.scenarios}
    numbers = {f"{name} at the end": run[name][-1] for name in model.compartments}
    for case, changed in cases.items():
        numbers |= {
            f"{name} in {case}": value
            for name, value in changed.values.items()
            if changed is model or np.any(value != model.values[name])
        }
    structure = model.structure
    words = [model.title, model.time_unit, model.compartments, model.parameters, model.scenarios, model.indices]
    words += [structure.infected, structure.transmission, list(structure.disease_free), len(structure.claims)]
    return {
        "words": json.dumps([*words, [warning.code for warning in model.warnings]], ensure_ascii=False),
        "numbers": {name: np.ravel(value).tolist() for name, value in numbers.items()},
    }


def model_files(folder):
    return [*sorted(folder.glob("*.cmp")), *sorted(folder.glob("*.xml")), RELEASED / "every_statement.cmp"]


@contextlib.contextmanager
def workplace(folder):
    """A temporary current folder, with the files that the command lines name."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for file in (*folder.glob("*.cmp"), RELEASED / "ill.csv"):
            shutil.copy(file, ".")
        Path("misprint.cmp").write_text(MISPRINT, "utf-8")
        yield


def main(checkout):
    checkout = Path(checkout).resolve()
    sys.path.insert(0, str(checkout))
    import kompart

    if not Path(kompart.__file__).is_relative_to(checkout):
        sys.exit(f"There is no Kompart in {checkout}.")
    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "--short=7", "HEAD"], text=True).strip()
    folder = RELEASED / commit
    folder.mkdir(exist_ok=True)
    for file in (checkout / "kompart" / "models").glob("*.cmp"):
        shutil.copy(file, folder)
    kompart.convert(kompart.load(RELEASED / "every_statement.cmp"), folder / "every_statement.xml")
    with workplace(folder):
        surface = {part: sorted(set(statements())) for part, statements in SURFACES.items()}
    surface["files"] = {file.name: content(file) for file in model_files(folder)}
    text = json.dumps(surface, indent=1, ensure_ascii=False)
    on_one_line = re.sub(r"\[[-+\de.,\s]+\]\B(?=,?\n)", lambda numbers: json.dumps(json.loads(numbers[0])), text)
    (folder / "surface.json").write_text(on_one_line + "\n", "utf-8")
    print(f"Wrote {folder}.")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
