"""Sets Kompart up in its own environment, then runs a command there. Needs nothing but Python.

    python start.py r0 smeiur     any kompart command
    python start.py test          the tests; further arguments go to pytest

The environment is the folder .venv beside this file, or the one that KOMPART_VENV names.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def prepared_python(extras: str) -> str:
    folder = Path(os.environ.get("KOMPART_VENV") or ROOT / ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()[:16]
    stamp = folder / f"kompart-{extras}-{wanted}"
    if not stamp.exists():
        print(f"Setting up {folder}, once. This takes a minute or two.", file=sys.stderr)
        if not python.exists():
            venv.create(folder, with_pip=True)
        install = [str(python), "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[{extras}]"]
        if subprocess.call(install, stdout=sys.stderr):
            sys.exit("The installation failed; pip's message above says why.")
        stamp.touch()
    return str(python)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what an older Python would run)
        sys.exit("Kompart needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        return subprocess.call([prepared_python("all,test"), "-m", "pytest", "-n", "auto", *arguments[1:]], cwd=ROOT)
    return subprocess.call([prepared_python("all"), "-m", "kompart", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
