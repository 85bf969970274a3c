"""Runs the runtime's tests on an emulated 64-bit ARM processor: python conformance/aarch64.py [pytest's arguments]

It needs Debian and its package qemu-user. Debian's arm64 Python and the aarch64 wheels are unpacked into
build/aarch64, or the folder that KOMPART_AARCH64 names, and are kept for the next run. Packages come from the sources
that apt and pip already use. Nothing is installed on the machine, and its apt configuration is only read.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("KOMPART_AARCH64") or CHECKOUT / "build" / "aarch64").resolve()
SYSTEM, WHEELS, PYTHON = FOLDER / "system", FOLDER / "wheels", FOLDER / "python"

DEBIAN_PACKAGES = ["python3", "libstdc++6"]
TEST_PACKAGES = ("hypothesis", "pytest")
OLDEST_GLIBC = 17
"""The minor version of glibc in the first wheels for aarch64."""

PROCESSOR = "neoverse-n1"
"""It has the 128-bit vectors of ARM laptops. QEMU's default adds SVE, which they lack and which is slow to emulate."""
CPUINFO = """processor\t: 0
Features\t: fp asimd aes pmull sha1 sha2 crc32 atomics fphp asimdhp cpuid asimdrdm lrcpc dcpop asimddp
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x4
CPU part\t: 0xd0c
CPU revision\t: 1
"""
"""LLVM reads this to choose its instructions. Before version 8.2, QEMU would show it the real processor's."""


def unpack_debian(packages: list[str]) -> None:
    """Apt gets lists, a cache and a record of installed packages of its own."""
    apt = FOLDER / "apt"
    for part in ("lists/partial", "archives/partial"):
        (apt / part).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    settings = [
        # The machine's own hooks would clean and refresh the machine's own caches.
        "#clear APT::Update::Pre-Invoke;",
        "#clear APT::Update::Post-Invoke;",
        "#clear APT::Update::Post-Invoke-Success;",
        "#clear APT::Architectures;",
        'APT::Architecture "arm64";',
        'APT::Architectures { "arm64"; };',
        f'Dir::State "{apt}";',
        f'Dir::State::status "{apt / "status"}";',
        f'Dir::Cache "{apt}";',
        f'Dir::Log "{apt}";',
    ]
    (apt / "settings").write_text("\n".join(settings) + "\n", "utf-8")
    apt_get = ["apt-get", "-qq", "--config-file", apt / "settings"]
    subprocess.run([*apt_get, "update"], check=True)
    subprocess.run([*apt_get, "install", "--download-only", "--no-install-recommends", *packages], check=True)
    for archive in sorted((apt / "archives").glob("*.deb")):
        subprocess.run(["dpkg-deb", "--extract", archive, SYSTEM], check=True)
    shutil.rmtree(apt)
    # Since Debian 13, packages leave this link to the installer.
    if not (SYSTEM / "lib").exists():
        (SYSTEM / "lib").symlink_to("usr/lib")


def write_launcher(qemu: str) -> None:
    """The emulated Python takes this script for `sys.executable`, so a test's subprocesses are emulated too."""
    (SYSTEM / "proc").mkdir(exist_ok=True)
    (SYSTEM / "proc" / "cpuinfo").write_text(CPUINFO, "utf-8")
    settings = [f"PYTHONHOME={SYSTEM / 'usr'}", f"PYTHONPATH={CHECKOUT}:{WHEELS}", "PYTHONNOUSERSITE=1"]
    emulator = [qemu, "-cpu", PROCESSOR, "-L", str(SYSTEM), "-0", str(PYTHON), str(SYSTEM / "usr/bin/python3")]
    command = shlex.join(["env", "-u", "PYTHONDONTWRITEBYTECODE", "-u", "OPENBLAS_CORETYPE", *settings, *emulator])
    PYTHON.write_text(f'#!/bin/sh\nexec {command} "$@"\n', "utf-8")
    PYTHON.chmod(0o755)


def requirements() -> list[str]:
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    testing = [package for package in extras["test"] if package.partition(">")[0] in TEST_PACKAGES]
    return [*project["dependencies"], *extras["dask"], *extras["pandas"], *testing]


def unpack_wheels(packages: list[str]) -> None:
    question = "import os, platform; print(platform.python_version(), os.confstr('CS_GNU_LIBC_VERSION').split('.')[1])"
    version, glibc = subprocess.check_output([PYTHON, "-c", question], text=True).split()
    platforms = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(OLDEST_GLIBC, int(glibc) + 1))]
    options = ["--quiet", "--only-binary=:all:", f"--target={WHEELS}", f"--python-version={version}"]
    options += [f"--platform={platform}_aarch64" for platform in platforms]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *packages], check=True)


def ensure(target: Path, packages: list[str], unpack: Callable[[list[str]], None]) -> None:
    """Unpacks, unless an earlier run has finished doing so for the same packages."""
    record, wanted = target.with_suffix(".txt"), "\n".join(packages)
    if target.is_dir() and record.exists() and record.read_text("utf-8") == wanted:
        return
    print(f"Unpacking into {target}.", file=sys.stderr)
    record.unlink(missing_ok=True)
    shutil.rmtree(target, ignore_errors=True)
    unpack(packages)
    record.write_text(wanted, "utf-8")


def main(arguments: list[str]) -> int | str:
    qemu = shutil.which("qemu-aarch64") or shutil.which("qemu-aarch64-static")
    if not (qemu and shutil.which("apt-get")):
        return "This needs Debian and QEMU. Run: apt-get install qemu-user"
    try:
        ensure(SYSTEM, DEBIAN_PACKAGES, unpack_debian)
        write_launcher(qemu)
        ensure(WHEELS, requirements(), unpack_wheels)
    except subprocess.CalledProcessError as failure:
        return f"{failure.cmd[0]} failed, so {FOLDER} is not ready."
    # Pytest uses `testpaths` only where the arguments name no tests.
    options = ["-o", "testpaths=tests/runtime", "-o", f"cache_dir={FOLDER / 'pytest'}"]
    return subprocess.run([PYTHON, "-m", "pytest", *options, *arguments], cwd=CHECKOUT).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
