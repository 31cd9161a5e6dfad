"""`ssmfs mend` on files that lie on the host."""

import io
import struct
import wave
from pathlib import Path

import clips
from kit import read_tree, run, write_tree
from photos import photo
from PIL import Image


def holed(picture):
    middle = len(picture) // 1024 * 512
    return picture[:middle] + bytes(1024) + picture[middle + 1024:]


def unclosed(recording):
    size = recording.index(b"data") + 4
    return recording[:4] + bytes(4) + recording[8:size] + bytes(4) + recording[size + 4:]


def test_each_damaged_file_gets_a_copy_and_none_is_changed():
    files = {"a/P.JPG": holed(photo(1)), "b/P.JPG": holed(photo(2)), "WHOLE.JPG": photo(3),
             "TAKE.TMP": unclosed(clips.wav())}
    write_tree("in", files)
    said = run("mend", *(f"in/{name}" for name in files)).out

    copies = read_tree("mended")
    assert read_tree("in") == files and set(copies) == {"P.JPG", "2-P.JPG", "TAKE.TMP.wav"}
    assert "nothing was found wrong" in said
    for name in "P.JPG", "2-P.JPG":
        Image.open(io.BytesIO(copies[name])).load()
    with wave.open("mended/TAKE.TMP.wav") as copy:
        assert 2 * copy.getnframes() == struct.unpack_from("<I", clips.wav(), clips.wav().index(b"data") + 4)[0]


def test_a_photograph_borrows_its_header():
    Path("LOST.JPG").write_bytes(bytes(4096) + photo(1)[4096:])
    Path("GOOD.JPG").write_bytes(photo(2))
    assert "--like" in run("mend", "LOST.JPG", status=1).err and not Path("mended").exists()

    run("mend", "LOST.JPG", "--like", "GOOD.JPG", "--into", "new/folder")
    assert Image.open("new/folder/LOST.JPG").size == Image.open("GOOD.JPG").size


def test_no_copy_replaces_an_input_or_an_unasked_file():
    files = {"P.JPG": holed(photo(1)), "mended/P.JPG": b"mine", "like/P.JPG": photo(2)}
    write_tree(".", files)
    run("mend", "P.JPG", status=2)
    run("mend", "P.JPG", "--into", ".", "--force", status=2)
    run("mend", "P.JPG", "--like", "like/P.JPG", "--into", "like", "--force", status=2)
    assert read_tree(".") == files


def test_one_bad_operand_does_not_cost_the_others():
    Path("P.JPG").write_bytes(holed(photo(1)))
    Path("EMPTY.MP4").touch()
    said = run("mend", "ABSENT.JPG", "EMPTY.MP4", ".", "P.JPG", status=2).err
    assert "ABSENT.JPG" in said and "EMPTY.MP4" in said and set(read_tree("mended")) == {"P.JPG"}
    assert "not a whole" in run("mend", "P.JPG", "--like", "P.JPG", status=2).err
