"""The checkout's own virtual environment, made and filled on first use. Needs only the standard library."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OLDEST_PYTHON = (3, 11)


def python_in(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra: str = "") -> Path:
    """Install the checkout into `.venv`, or the folder that LEAKLOC_VENV names. Returns its Python."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"leakloc needs Python 3.11 or later, and this is {sys.version.split()[0]}. See python.org/downloads.")
    folder = Path(os.environ.get("LEAKLOC_VENV") or ROOT / ".venv").absolute()
    python = python_in(folder)
    if not python.exists():
        print(f"Making a virtual environment in {folder}", flush=True)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    # The stamp is written last, so that an install that was cut short, or is out of date, is done again.
    stamp = folder / f"leakloc-{extra or 'base'}.stamp"
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not stamp.exists() or stamp.read_text(encoding="ascii") != wanted:
        print("Installing leakloc and what it needs. This takes a minute or two, once.", flush=True)
        if call(python, "-m", "pip", "--version", quiet=True):
            call(python, "-m", "ensurepip", quiet=True)
        target = f".[{extra}]" if extra else "."
        if call(python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", target):
            sys.exit("The installation failed: pip's reasons are above. docs/install.md lists the usual cures.")
        stamp.write_text(wanted, encoding="ascii")
    return python


def call(*command: object, quiet: bool = False) -> int:
    """Run a command at the top of the checkout. Returns its exit status."""
    output = subprocess.DEVNULL if quiet else None
    return subprocess.call([str(word) for word in command], cwd=ROOT, stdout=output, stderr=output)
