"""The wheel that `make wheel` builds, and fresh environments to install it in."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=3600, **options)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-8000:]
    return done.stdout


def built_wheel(tmp_path_factory):
    """One build serves the whole run. TEST_WHEEL may name a wheel that is built already."""
    if given := os.environ.get("TEST_WHEEL"):
        return Path(given).resolve()
    return _make_wheel(tmp_path_factory.getbasetemp() / "wheel")


@cache
def _make_wheel(folder):
    settings = f"PYTHON={sys.executable}", f"VENV={folder}/tools", f"DIST={folder}/dist"
    run("make", "wheel", *settings, cwd=ROOT)
    (wheel,) = (folder / "dist").iterdir()
    return wheel


class Environment:
    """It starts with no package, and has only its own programs on its PATH, so no compiler."""

    def __init__(self, folder, python=sys.executable):
        self.folder, self.bin = folder, folder / "env/bin"
        # Of the checkout, this makes the tests importable, but not the library or the service.
        self.variables = {"PATH": str(self.bin), "PYTHONPATH": str(ROOT)}
        run(python, "-m", "venv", "--without-pip", folder / "env")

    def install(self, *arguments):
        pip = sys.executable, "-m", "pip", "--python", self.bin / "python"
        self._run(*pip, "install", "--quiet", "--no-compile", "--only-binary=:all:", *arguments)

    def run(self, program, *arguments):
        return self._run(self.bin / program, *arguments)

    def pytest(self, *arguments):
        """Runs tests of the checkout on the packages that are installed here."""
        options = "-q", "--tb=short", "-p", "no:cacheprovider", "--basetemp", self.folder / "tmp"
        path = f"{self.bin}{os.pathsep}{os.environ['PATH']}"  # Some of them run curl and openssl.
        return self._run(self.bin / "pytest", *options, *arguments, cwd=ROOT, PATH=path)

    def _run(self, *command, cwd=None, **variables):
        return run(*command, cwd=cwd or self.folder, env=os.environ | self.variables | variables)
