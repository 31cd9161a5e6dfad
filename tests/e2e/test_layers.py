"""Code that only reads cannot reach the FAT's headers, by any way of naming them."""
import pytest
from kit import SOURCE, tool, write_tree


def layers(file, include, status):
    write_tree("src", {file: f"#include {include}\n".encode()})
    return tool(SOURCE / ".ci/layers", "src", status=status).out


@pytest.mark.parametrize("file,include", [
    ("check/check.c", '"fs/fat/volume.h"'),
    ("check/check.c", "<fs/fat/volume.h>"),
    ("check/check.c", '"../fs/fat/volume.h"'),
    ("card/open.h", '"fs/fat/volume.h"'),
    ("card/open.c", '"card/writable.h"'),
    ("card/open.c", '"writable.h"'),
    ("cli/ls.c", '"cli/recipe_flags.h"'),
    ("fuse/read.c", '"fuse/write.c"'),
    ("fs/other/open.c", '"fs/fat/volume.h"'),
])
def test_a_reader_may_not_see_the_fat(file, include):
    assert layers(file, include, status=1).startswith(f"{file}:1: ")


@pytest.mark.parametrize("file,include", [
    ("cli/put.c", '"cli/recipe_flags.h"'),
    ("fuse/write.c", '"fs/fat/write.h"'),
    ("check/check.c", '"volume/volume.h"'),
    ("host/store.c", "<sys/stat.h>"),
    ("api/ssmfs.c", '"ssmfs.h"'),
])
def test_writers_and_the_hosts_headers_are_allowed(file, include):
    assert layers(file, include, status=0) == ""
