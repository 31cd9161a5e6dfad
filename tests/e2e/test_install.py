"""The installed program, library, manual pages and completion."""

import os
import re
import shutil
from pathlib import Path

import pytest
from kit import BUILD, SOURCE, SSMFS, run, tool

SAMPLE = SOURCE / "images/sample.raw.xz"
COMMANDS = re.findall(r"^  ([a-z]+) ", run("--help").out, re.M)


def test_the_installed_copy():
    root = Path("root").resolve()
    tool("make", "-C", BUILD, "install", f"DESTDIR={root}", env={"MAKEFLAGS": ""})
    library, = root.rglob("libssmfs.so.1")
    symbols = tool("nm", "--dynamic", "--defined-only", "--format=just-symbols", library).out.split()
    assert sorted(symbols) == sorted(re.findall(r"^\w.*\b(ssmfs_\w+)\(", (SOURCE / "include/ssmfs.h").read_text().replace("typedef", " "), re.M))

    flags = tool("pkg-config", "--cflags", "--libs", "ssmfs", env={"PKG_CONFIG_LIBDIR": f"{library.parent}/pkgconfig", "PKG_CONFIG_SYSROOT_DIR": str(root)})
    tool("cc", "-Wall", "-Werror", SOURCE / "examples/survey.c", *flags.out.split(), "-o", "survey")
    listing = tool("./survey", SAMPLE, "/", env={"LD_LIBRARY_PATH": str(library.parent)})
    assert listing.out.splitlines() == ["SmartMedia, 4 MB", "folder   DCIM", "good     README.TXT"]

    pages = list(root.rglob("man?/*"))
    assert {f"ssmfs-{command}.1" for command in COMMANDS} < {page.name for page in pages}
    # Pages that are not installed on this machine cannot be found by reference.
    remarks = tool("mandoc", "-T", "lint", *pages, status=(0, 1)).out.splitlines()
    assert [line for line in remarks if "referenced manual not found" not in line] == []


def test_every_command_has_help_and_mistakes_get_suggestions():
    assert len(COMMANDS) == 23
    for command in COMMANDS:
        assert re.search(rf"Example:\n.*ssmfs {command}", run(command, "--help").out)
    assert "did you mean 'mount'" in run("moutn", status=2).err
    assert "did you mean --salvage" in run("cat", "--salvge", status=2).err
    assert "usage: ssmfs cat IMAGE PATH" in run("cat", "x", status=2).err


@pytest.mark.parametrize("words,expected", [("re", "recover repair"), ("create x --bad", "--bad-blocks"), ("ls --sal", "--salvage"),
                                            ("create x --card xd-1", "xd-16m xd-128m xd-1g"), ("protect x o", "on off"),
                                            ("mount x y -o com", "commit=")])
def test_completion(words, expected):
    script = '. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _ssmfs "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}"'
    assert tool("bash", "-c", script, SOURCE / "completion/ssmfs", SSMFS, *words.split()).out.strip() == expected


def test_an_ordinary_user_needs_nothing_more():
    if os.getuid():
        pytest.skip("every other test already runs as one")
    shutil.copy(SSMFS, "ssmfs")
    shutil.copy(SAMPLE, "sample.xz")
    os.chmod(".", 0o777)
    for command in ("convert sample.xz card.raw --to raw", "extract card.raw files", "create new.raw --card sm-4m --from files",
                    "verify new.raw --from files", "put new.raw files/README.TXT COPY.TXT", "protect new.raw on", "recover card.raw out"):
        run(*command.split(), program="./ssmfs", user=65534, group=65534, extra_groups=[])


@pytest.mark.parametrize("file,header", [("fs/fat/x.c", "flash/flash.h"), ("check/x.c", "flash/smartmedia/ftl.h"), ("card/x.c", "flash/smartmedia/record.h"),
                                         ("recover/carve/x.c", "formats/jpeg/walker.h"), ("fuse/x.c", "recover/recovery.h"), ("cli/ls.c", "recover/recovery.h")])
def test_the_layer_check_can_fail(file, header):
    Path("src", file).parent.mkdir(parents=True)
    Path("src", file).write_text(f'#include "base/error.h"\n#include "{header}"\n')
    assert tool(SOURCE / ".ci/layers", "src", status=1).out == f"{file}:2: may not include {header}\n"
