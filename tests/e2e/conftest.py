import os
import shutil

import pytest

pytest.register_assert_rewrite("kit", "nand")

os.environ["PATH"] += ":/usr/sbin:/sbin"
os.environ.pop("SOURCE_DATE_EPOCH", None)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    shutil.rmtree(tmp_path, ignore_errors=True)


# These sweep over every crash point, fault or seed, search at length, or build the project anew.
SWEEPS = ("test_power_cuts", "test_mixed_damage", "test_hostile", "test_install", "test_outside",
          "test_nothing_else_changes", "test_stopped_create", "test_exfat_outside", "test_photographs", "test_clips")


def pytest_collection_modifyitems(config, items):
    """With SSMFS_QUICK, keeps only the first case of each test, and none of the sweeps."""
    if "SSMFS_QUICK" not in os.environ:
        return
    firsts = {}
    for item in items:
        if item.path.stem not in SWEEPS:
            firsts.setdefault((item.path, item.originalname), item)
    kept = set(firsts.values())
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = firsts.values()
