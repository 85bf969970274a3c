"""Sets Kompart up in its own environment, then runs a command there. Needs nothing but Python.

    python start.py r0 smeiur     any kompart command
    python start.py test          the tests; further arguments go to pytest

The environment is the folder .venv beside this file, or the one that KOMPART_VENV names. An extra is installed there
when a command first needs it.
"""

import sys

# Users keep their files beside this one, and their random.py must not take the place of Python's.
if __name__ == "__main__" and not (sys.flags.isolated or getattr(sys.flags, "safe_path", False)):
    del sys.path[0]
if sys.version_info < (3, 11):  # noqa: UP036 (this script is what an older Python would run)
    sys.exit("Kompart needs Python 3.11 or later.")

import hashlib
import os
import subprocess
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
FOR_TESTS = {"dask", "infer", "pandas", "report", "sbml", "serve", "test"}
INTERRUPTED = 130


def is_sbml(name: str) -> bool:
    """Kompart tells SBML by its first character, whatever its name. Standard input cannot be looked at twice."""
    if name == "-" or name.lower().endswith((".xml", ".sbml")):
        return True
    try:
        if not Path(name).is_file():
            return False
        with Path(name).open("rb") as stream:
            return stream.read(4000).lstrip(b"\0\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    except OSError:
        return False


def extras_for(arguments: list[str]) -> set[str]:
    command, *others = arguments or [""]
    if command == "test":
        return FOR_TESTS
    if {"-h", "--help"} & set(others):
        return set()
    extras = set()
    if command == "serve":
        # The page offers reports as downloads.
        extras |= {"serve", "report"}
    if command == "report" and any(word.lower().endswith((".pdf", ".docx")) for word in others):
        extras.add("report")
    if command == "infer" or (command == "report" and any(word.partition("=")[0] == "--data" for word in others)):
        extras.add("infer")
    if any(word.partition("=")[0] == "--scheduler" for word in others):
        extras.add("dask")
    if any(map(is_sbml, others)):
        extras.add("sbml")
    return extras


def prepared_python(extras: set[str]) -> str:
    folder = Path(os.environ.get("KOMPART_VENV") or ROOT / ".venv").absolute()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    version = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()[:16]
    stamps = {part: folder / f"kompart-{part}-{version}" for part in ("core", *sorted(extras))}
    lacking = [part for part, stamp in stamps.items() if not (stamp.exists() and python.exists())]
    if not lacking:
        return str(python)
    if "core" in lacking:
        print(f"Setting up {folder}, once. This takes a minute or two.", file=sys.stderr)
    else:
        print(f"Adding what this command needs ({', '.join(lacking)}) to {folder}, once.", file=sys.stderr)
    # An environment whose making was interrupted has a Python and no pip.
    if not (python.exists() and python.with_stem("pip").exists()):
        try:
            venv.create(folder, with_pip=True)
        except (OSError, subprocess.CalledProcessError) as failure:
            sys.exit(f"Cannot make {folder}: {failure}\nTo use another folder, name it in KOMPART_VENV.")
    wanted = f"{ROOT}[{','.join(sorted(extras))}]" if extras else str(ROOT)
    install = [str(python), "-P", "-m", "pip", "install", "--quiet", "--editable", wanted]
    if subprocess.call(install, stdin=subprocess.DEVNULL, stdout=sys.stderr):
        sys.exit("The installation failed; pip's message above says why.")
    for stamp in stamps.values():
        stamp.touch()
    return str(python)


def run(command: list[str]) -> int:
    """Ctrl-C is for the command to deal with, which may first have to tidy up."""
    if os.name != "nt":
        os.execv(command[0], command)
    with subprocess.Popen(command) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue


def main(arguments: list[str]) -> int:
    try:
        python = prepared_python(extras_for(arguments))
        if arguments[:1] == ["test"]:
            os.chdir(ROOT)
            # Each worker keeps to neighbouring tests, which share compiled models, and none waits at the end.
            return run([python, "-m", "pytest", "-n", "auto", "--dist", "worksteal", *arguments[1:]])
        # -P keeps the working folder out of the places where modules are looked for.
        return run([python, "-P", "-m", "kompart", *arguments])
    except KeyboardInterrupt:
        return INTERRUPTED


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
