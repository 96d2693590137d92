"""Nothing that a release made public has disappeared."""

import pytest

from tests.support.paths import ROOT
from tests.support.public_surface import collect_public_surface


@pytest.mark.usefixtures("kernels")
def test_every_released_name_is_still_there(tmp_path):
    recorded = sorted((ROOT / "tests/public_surface").glob("*.txt"))
    released = {line for file in recorded for line in file.read_text(encoding="utf-8").splitlines()}
    assert released
    assert sorted(released - collect_public_surface(tmp_path)) == []
