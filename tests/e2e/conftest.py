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


def is_wanted(item, test, number):
    """TEST counts the tests from 0, and NUMBER the cases of one."""
    if "SSMFS_QUICK" in os.environ:
        return test % 2 == 0 and number == 0 and item.path.stem not in SWEEPS
    if "SSMFS_SANITIZED" in os.environ and "SSMFS_THOROUGH" not in os.environ:
        return item.path.stem == "test_hostile" or number % 3 == 0
    return True


def pytest_collection_modifyitems(config, items):
    """A quick run takes the first case of every second test, and no sweep. A sanitized one takes every third case."""
    cases = {}
    for item in items:
        cases.setdefault((item.path, item.originalname), []).append(item)
    kept = {item for test, row in enumerate(cases.values())
            for number, item in enumerate(row) if is_wanted(item, test, number)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
