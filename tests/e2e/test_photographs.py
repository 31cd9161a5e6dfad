"""Putting fragmented JPEGs back together."""

import io
import random
from pathlib import Path

import pytest
from kit import Recovered, Dump, run, write_tree
from photos import STYLES, photo
from PIL import Image


def album(style, count=6):
    return {f"DCIM/P{i}.JPG": photo(i, style, (1000, 750)) for i in range(count)}


def without_spares(files, profile="sm-8m", drop=None):
    run("create", "card.img", "--card", profile, "--to", "logical", "--from", write_tree("in", files))
    dump = Dump.of(Path("card.img").read_bytes())
    if drop:
        dump.blocks[dump.where[Path("card.img").read_bytes().index(drop) // dump.block_bytes]] = 0xFF
    Path("bare.bin").write_bytes(dump.records()[:, :512].tobytes())
    return "bare.bin"


@pytest.mark.parametrize("style", STYLES)
def test_shuffled_blocks_without_spares(style):
    files = album(style)
    recovered = Recovered(without_spares(files), files)
    assert {name: recovered.read(f"orphan/{name}") for name in files} == files
    assert all(entry["modified"] for entry in recovered.files.values())


@pytest.mark.parametrize("cluster", [512, 4096])
def test_interleaved_fragments_without_a_volume(cluster):
    files, rng, pieces = {style: photo(seed, style) for seed, style in enumerate(STYLES)}, random.Random(cluster), []
    del files["trailer"]  # with no entry, one that crosses into another cluster cannot be told from slack
    for data in files.values():
        cuts = sorted(rng.sample(range(16384, len(data), cluster), 2))
        pieces += [data[start:end] for start, end in zip([0, *cuts], [*cuts, None])]
    rng.shuffle(pieces)
    Path("data.bin").write_bytes(b"".join(piece.ljust(len(piece) + -len(piece) % cluster, b"\0") for piece in pieces))
    recovered = Recovered("data.bin", files)
    assert recovered.lacks(files) == []
    assert all(entry["state"] == "unverified" for entry in recovered.files.values() if entry["extent"] == "reassembled")


def test_the_end_of_an_older_picture_is_not_taken_for_a_trailer():
    picture = photo(1, "4:2:0")
    slack = photo(2, "4:2:0")[-301:]
    assert Recovered(without_spares({"A.JPG": picture + slack}), {"A.JPG": picture}).holding(picture)


def test_a_picture_with_a_missing_piece_is_viewable_and_damaged():
    files = album("4:2:0")
    victim = files.pop("DCIM/P2.JPG")
    recovered = Recovered(without_spares(files | {"DCIM/P2.JPG": victim}, drop=victim[40960:41060]), files)
    assert recovered.lacks(files) == []
    entry, = recovered.holding(victim[:40960] + b"\xff\xd9")
    assert entry["state"] == "damaged"
    Image.open(io.BytesIO(recovered.read(entry["path"]))).load()


def test_concurrent_search_gives_the_same_result_and_effort_bounds_it():
    files = album("4:2:2")
    image = without_spares(files)
    assert Recovered(image, files).report == Recovered(image, files).report
    assert "without spare areas" in run("recover", image, "out", "--effort", 0, status=1).err and not Path("out/orphan").exists()


def test_pictures_beyond_a_whole_round_of_dead_starts():
    files = {str(seed): photo(seed, "4:4:4") for seed in range(4)}
    dead = photo(9, "restarts", (256, 192))[:2048] * 4200
    Path("data.bin").write_bytes(dead + b"".join(data[:20480] + bytes(2048) + data[20480:] + bytes(-len(data) % 2048) for data in files.values()))
    run("recover", "data.bin", "out", status=1)
    assert set(files.values()) <= {path.read_bytes() for path in Path("out/carved").iterdir()}
