"""Installed outside the checkout, from a wheel or a git URL, the product is whole and its demo runs.

Nothing is downloaded: the installed copy borrows its dependencies from the environment of the tests.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.support.command import read_until, running_process
from tests.support.paths import ROOT

FOLDERS = ("adapters", "config", "daemon", "shop", "sim", "solver", "systemd")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=240, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def as_git_url(source):
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    alone = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m source"):
        call("git", *command.split(), cwd=source, env=alone)
    return f"git+{source.as_uri()}"


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}


def lend_kernels(cache, new_cache, package):
    """Spares the copy half a minute of compiling. numba finds a kernel by its source's folder and time."""
    for source in (ROOT / "solver").rglob("*.py"):
        shutil.copystat(source, package / source.relative_to(ROOT))
    for name in "kernels", "squeeze":
        old, new = (hashlib.sha1(bytes(root.resolve() / "solver" / name)).hexdigest() for root in (ROOT, package))
        if (cache / f"{name}_{old}").exists():
            shutil.copytree(cache / f"{name}_{old}", new_cache / f"{name}_{new}")


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_an_installed_copy_is_whole_and_runs_the_demo(packaged, tmp_path):
    from flowdispatch.solver.kernels.jit import CACHE_FOLDER

    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    wanted = files_in(source / "daemon/top") | {
        folder / path for folder in map(Path, FOLDERS) for path in files_in(source / folder) if path.parts[0] != "top"
    }
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, packaged(source))
    shutil.rmtree(source)

    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {"bin", "flowdispatch"}
    assert files_in(site / "flowdispatch") == wanted

    # -S keeps out the hook through which the environment finds the checkout.
    program = (sys.executable, "-S", site / "bin/flowdispatch")
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert call(*program, "--version", cwd=tmp_path, env=environment) == f"flowdispatch {version('flowdispatch')}\n"
    # Both ways install the same files.
    if packaged is as_git_url:
        lend_kernels(CACHE_FOLDER, tmp_path / "cache" / CACHE_FOLDER.name, site / "flowdispatch")
        demo = [*program, "demo", "--seconds", "0", "--port", "0", "--http", "127.0.0.1:0"]
        with running_process(demo, cwd=tmp_path, env=environment) as process:
            read_until(process, r"  plan \d+")
            process.send_signal(signal.SIGINT)
            read_until(process, r"plans +[1-9]\d* published")
            assert process.wait() == 0
