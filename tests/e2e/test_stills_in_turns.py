"""Still pictures that were written in turns come back, and none is called intact on weak grounds."""

from pathlib import Path

import pytest
import stills
from jpeg_parts import with_index
from kit import BUILD, Recovered, noise, run, tool
from photos import photo
from turns import CLUSTER, in_turns, needs_ffmpeg, write

KINDS = {
    "tiles": ("HIF", stills.tiled_heif),
    "index last": ("HIF", lambda seed: stills.tiled_heif(seed, meta_last=True)),
    "avif": ("AVF", stills.avif),
    "webp": ("WEB", stills.webp),
    "plain raw": ("DNG", stills.plain_raw),
    "lossless raw": ("DNG", stills.lossless_raw),
    "png": ("PNG", lambda seed: stills.saved(seed, "PNG", (260, 200))),
    "progressive": ("JPG", stills.progressive),
    "two pictures": ("JPG", stills.two_pictures),
    "padded": ("JPG", stills.padded_jpeg),
}


def files_of(*kinds):
    return {f"PIC{seed}.{KINDS[kind][0]}": KINDS[kind][1](seed) for seed, kind in enumerate(kinds)}


def clusters_of(data):
    return -(-len(data) // CLUSTER)


@pytest.mark.parametrize("kinds", [
    ("tiles", "index last"), ("avif", "tiles"), ("index last", "webp"), ("progressive", "progressive"),
    ("two pictures", "two pictures"), ("padded", "tiles"), ("plain raw", "plain raw"),
    ("lossless raw", "lossless raw"), ("png", "progressive"), ("tiles", "progressive", "plain raw"),
], ids=" and ".join)
def test_deleted_stills_come_back_under_their_names(kinds):
    files = files_of(*kinds)
    volume = write(files, in_turns(files, 1))
    assert Recovered(volume.path, files).lacks(files) == []


@pytest.mark.parametrize("kinds", [("avif", "index last"), ("two pictures", "progressive"), ("webp", "lossless raw")],
                         ids=" and ".join)
def test_stills_without_entries_come_back(kinds):
    files = files_of(*kinds)
    result = Recovered(write(files, in_turns(files, 2), named=False).path, files)
    assert [[entry["state"] for entry in result.holding(data)] for data in files.values()] == [["unverified"]] * 2


def test_a_picture_without_an_entry_ends_before_a_part_that_it_lacks():
    dropped = photo(9, "grey", (200, 150))
    edited = with_index(stills.progressive(0), [dropped])[:-len(dropped)]
    files = {"PIC0.JPG": edited, "PIC1.JPG": stills.progressive(1)}
    result = Recovered(write(files, in_turns(files, 2), named=False).path, files)
    assert all(result.holding(data) for data in files.values())


def test_only_a_picture_that_decodes_is_intact():
    files = {"PIC0.JPG": photo(0, "4:4:4"), "PIC1.HIF": stills.tiled_heif(1)}
    result = Recovered(write(files, in_turns(files, 3)).path, files)
    assert [result.holding(data)[0]["state"] for data in files.values()] == ["intact", "unverified"]


def test_a_still_whose_end_has_no_padding_is_placed_by_the_other():
    files = files_of("tiles", "webp")
    chains = in_turns(files, 4)
    dirty = {name: data + noise(-len(data) % CLUSTER, 9) for name, data in files.items()}
    volume = write(files, chains)
    write(dirty, chains, named=False, volume=volume)
    assert Recovered(volume.path, files).lacks(files) == []


def test_a_still_that_lost_a_cluster_is_not_intact_and_spares_the_other():
    files = files_of("progressive", "tiles")
    chains = in_turns(files, 5)
    volume = write(files, chains)
    volume.patch(volume.data + (chains["PIC0.JPG"][20] - 2) * volume.cluster, noise(CLUSTER, 7))
    assert Recovered(volume.path, files).lacks(files) == ["PIC0.JPG"]


def test_stills_that_say_nothing_keep_their_runs_under_an_older_entry():
    files = {"PIC0.AVF": stills.avif(0), "PIC1.WEB": stills.webp(1), "PIC2.AVF": stills.avif(2)}
    starts = [2, 10, 10 + clusters_of(files["PIC1.WEB"])]
    chains = {name: range(start, start + clusters_of(data)) for start, (name, data) in zip(starts, files.items())}
    volume = write(files, chains)
    write({name: data + noise(-len(data) % CLUSTER, 9) for name, data in files.items()}, chains, False, volume)
    assert Recovered(volume.path, files).lacks(files) == ["PIC0.AVF"]


def card_with_a_disputed_tile():
    if "libx265" not in tool("ffmpeg", "-hide_banner", "-encoders").out:
        pytest.skip("FFmpeg has no encoder of HEVC")
    files = {"PIC0.HIF": stills.decodable_heif(1), "PIC1.WEB": stills.webp(1)}
    own, other = map(clusters_of, files.values())

    # Three turns of the one and two of the other leave a choice that no count can make.
    owners = [0] * 4 + [1] * 13 + [0] * 7 + [1] * (other - 13) + [0] * (own - 11)
    chains = {name: [2 + place for place, owner in enumerate(owners) if owner == number]
              for number, name in enumerate(files)}
    return write(files, chains).path, files


@needs_ffmpeg
def test_decoding_settles_the_turns_within_one_tile():
    image, files = card_with_a_disputed_tile()
    assert Recovered(image, files).lacks(files) == []


@needs_ffmpeg
def test_without_ffmpeg_a_disputed_tile_brings_advice():
    image, files = card_with_a_disputed_tile()
    soname = (BUILD / "config.h").read_text().split('LIBAVCODEC_SONAME "')[1].split('"')[0]
    Path("lib").mkdir()
    Path("lib", soname).write_text("no library")

    done = run("recover", image, "out", status=(0, 1), env={"LD_LIBRARY_PATH": str(Path("lib").resolve())})
    assert "apt install ffmpeg" in done.out + done.err
    assert sorted(path.stat().st_size for path in Path("out/deleted").iterdir()) == sorted(map(len, files.values()))


def test_a_jump_within_the_header_does_not_vouch_for_a_twins_thumbnail():
    files = {"PIC0.JPG": stills.long_headed_jpeg(0), "PIC1.JPG": photo(5, "grey", (200, 150))}
    own, later = map(clusters_of, files.values())

    # The later file has overwritten the second cluster, and the twin's own lies just before that.
    volume = write(files, {"PIC0.JPG": [10, 12, *range(12 + later, 10 + later + own)],
                           "PIC1.JPG": range(12, 12 + later)})
    write({"twin": stills.long_headed_jpeg(1)[CLUSTER:2 * CLUSTER]}, {"twin": [11]}, False, volume)
    assert Recovered(volume.path, files).files["deleted/_IC0.JPG"]["state"] == "unverified"


def test_checksums_do_not_vouch_for_a_jump_between_two_chunks():
    files = {"PIC0.PNG": stills.aligned_png(1, 300), "PIC1.PNG": stills.aligned_png(2, 330)}
    result = Recovered(write(files, in_turns(files, 0, (4, 4))).path, files)
    assert [entry["state"] for entry in result.files.values()] == ["unverified"] * 2


def test_a_raw_file_in_one_piece_does_not_jump_over_its_own_preview():
    files = {f"PIC{seed}.NEF": stills.raw_with_preview(seed) for seed in (6, 7)}
    dirty = {name: data + noise(-len(data) % CLUSTER, 9) for name, data in files.items()}
    result = Recovered(write(dirty, in_turns(files, 0, (99, 99)), named=False).path, files)
    assert [[entry["extent"] for entry in result.holding(data)] for data in files.values()] == [["contiguous"]] * 2
