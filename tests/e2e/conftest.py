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
