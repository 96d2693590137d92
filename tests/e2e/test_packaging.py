"""Tests that a copy installed from a wheel or a git URL has all its files, and that its demo runs.

Nothing is downloaded: the installed copy borrows its dependencies from the environment of the tests.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.support.command import read_until, running_process
from tests.support.paths import ROOT

FOLDERS = ("adapters", "analysis", "cli", "config", "daemon", "shop", "sim", "solver", "systemd")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def call(*command, **options):
    """Run a command that must succeed, and return its output."""
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=240, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_wheel(source):
    """Build a wheel from the folder `source`, and return its path."""
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def build_git_repository(source):
    """Make the folder `source` a git repository, and return the URL from which pip can install it."""
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    isolated_environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m source"):
        call("git", *command.split(), cwd=source, env=isolated_environment)
    return f"git+{source.as_uri()}"


def files_in(folder):
    """Return the relative paths of all files below a folder, apart from caches."""
    return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}


def copy_compiled_kernels(cache, new_cache, package):
    """Give the installed copy the checkout's compiled kernels, which saves half a minute of compiling.

    numba names a cache folder after the path of the source's folder, and checks the source's modification time.
    """
    sources = [path.relative_to(ROOT) for path in (ROOT / "solver").rglob("*.py")]
    for source in sources:
        shutil.copystat(ROOT / source, package / source)
    for folder in {source.parent for source in sources}:
        compiled = cache / numba_cache_name(ROOT / folder)
        if compiled.exists():
            shutil.copytree(compiled, new_cache / numba_cache_name(package / folder))


def numba_cache_name(source_folder):
    return f"{source_folder.name}_{hashlib.sha1(bytes(source_folder.resolve())).hexdigest()}"


def expected_package_files(source):
    """Return the files that the installed package must have. The contents of `cli/top` go into its top folder."""
    top = Path("cli/top")
    in_folders = {Path(folder, path) for folder in FOLDERS for path in files_in(source / folder)}
    return {path.relative_to(top) if path.is_relative_to(top) else path for path in in_folders}


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("build", [build_wheel, build_git_repository])
def test_an_installed_copy_has_all_files_and_runs_the_demo(build, tmp_path):
    from flowdispatch.solver.kernels.jit import CACHE_FOLDER

    source = tmp_path / "source"
    site = tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    expected_files = expected_package_files(source)
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, build(source))
    shutil.rmtree(source)

    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {"bin", "flowdispatch"}
    assert files_in(site / "flowdispatch") == expected_files

    # -S turns off the import hook of the editable install, which would find the checkout instead of this copy.
    program = (sys.executable, "-S", site / "bin/flowdispatch")
    dependency_folders = [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))]
    paths = os.pathsep.join([str(site), *dependency_folders])
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert call(*program, "--version", cwd=tmp_path, env=environment) == f"flowdispatch {version('flowdispatch')}\n"
    # Both ways install the same files, so the slow demo runs for only one of them.
    if build is build_git_repository:
        copy_compiled_kernels(CACHE_FOLDER, tmp_path / "cache" / CACHE_FOLDER.name, site / "flowdispatch")
        demo = [*program, "demo", "--seconds", "0", "--port", "0", "--http", "127.0.0.1:0"]
        with running_process(demo, cwd=tmp_path, env=environment) as process:
            read_until(process, r"  plan \d+")
            process.send_signal(signal.SIGINT)
            read_until(process, r"plans +[1-9]\d* published")
            assert process.wait() == 0
