"""Writing a file atomically and durably."""

import re
import shutil
import subprocess
import sys

import pytest

from flowdispatch.adapters.files.saving import draft_beside, save_file, save_new_file
from flowdispatch.shop.errors import InputError


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_the_file_is_synced_before_it_is_renamed_and_the_folder_afterwards(tmp_path):
    target = tmp_path.resolve() / "shop.toml"
    script = (
        f"import pathlib, {save_file.__module__} as m; m.{save_file.__name__}(pathlib.Path({str(target)!r}), b'new')"
    )
    command = ["strace", "-y", "-e", "trace=fsync,/^rename", sys.executable, "-B", "-c", script]
    calls = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    folder = re.escape(str(target.parent))
    assert re.search(rf"fsync\(\d+<{folder}/\.\w+\.part>\).*\nrename.*shop\.toml.*\nfsync\(\d+<{folder}>\)", calls)
    assert target.read_bytes() == b"new"


def test_a_link_is_followed_and_the_permissions_stay(tmp_path):
    real = tmp_path / "real.toml"
    real.touch(0o600)
    link = tmp_path / "shop.toml"
    link.symlink_to(real)
    save_file(link, b"new")
    assert link.is_symlink()
    assert real.read_bytes() == b"new"
    assert real.stat().st_mode & 0o777 == 0o600
    assert sorted(tmp_path.iterdir()) == [real, link]


def test_a_write_that_fails_names_the_target_and_leaves_the_old_file_and_no_draft(tmp_path):
    target = tmp_path / "shop.toml"
    target.write_bytes(b"old")
    with pytest.raises(InputError, match=r"shop\.toml: cannot be written: file exists"), draft_beside(target) as draft:
        draft.write_bytes(b"half")
        draft.mkdir()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == b"old"


def test_a_new_file_gets_its_mode_and_never_replaces_another(tmp_path):
    path = tmp_path / "keys.toml"
    save_new_file(path, b"first", mode=0o600)
    with pytest.raises(InputError, match="already exists and is left as it is"):
        save_new_file(path, b"second")
    assert path.read_bytes() == b"first"
    assert path.stat().st_mode & 0o777 == 0o600
