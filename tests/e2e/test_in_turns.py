"""Films that were written at the same time, and then deleted or formatted."""

import functools
import tempfile
from pathlib import Path

import pytest
from clips import mov
from kit import Recovered, Volume, noise, tool
from photos import photo
from turns import CLUSTER, film, in_turns, needs_ffmpeg, transport, write

SETS = {
    "twins": lambda: {"FRONT.MP4": film(1), "REAR.MP4": film(2)},
    "slices": lambda: {"FRONT.MP4": film(1, slices=4), "REAR.MP4": film(2, slices=4, index_first=True)},
    "three": lambda: {f"FILM{seed}.MP4": film(seed, sizes=(600, 5000)) for seed in range(3)},
    "long indexes": lambda: {f"FILM{seed}.MP4": film(seed, 4000, (20, 60), index_first=seed > 0) for seed in range(2)},
    "mts": lambda: {f"0000{seed}.MTS": transport(seed) for seed in (1, 2, 3)},
    "mixed": lambda: {"FILM.MP4": film(1, 150, (600, 1900)), "CLIP.MOV": mov(), "SHOW.TS": transport(1, prefix=False)},
    "photograph": lambda: {"FILM.MP4": film(1), "PICT.JPG": photo(1, size=(1200, 900))},
}


def assert_all_come_back(files, named=True):
    recovered = Recovered("card.img", files)
    assert not recovered.lacks(files) and len(recovered.files) == len(files)
    for name, data in files.items():
        [entry] = recovered.holding(data)
        assert entry["path"].endswith(name[1:]) == named
        assert entry["state"] == "unverified" or name.endswith("JPG")


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("kind", SETS)
def test_films_written_in_turns_come_back(kind, named):
    files = SETS[kind]()
    write(files, in_turns(files, seed=named), named)
    assert_all_come_back(files, named)


@pytest.mark.parametrize("kind", ["twins", "mts"])
def test_films_go_on_at_the_start_of_a_full_card(kind):
    files = SETS[kind]()
    volume = Volume.make(16)
    clusters = (Path("card.img").stat().st_size // 512 - volume.data) // volume.cluster
    chains = in_turns(files, seed=3, first=clusters - 60)
    wrapped = {name: [2 + (cluster - 2) % clusters for cluster in chain] for name, chain in chains.items()}
    write(files, wrapped, volume=volume)
    assert_all_come_back(files)


def test_a_stream_takes_nothing_from_one_whose_start_is_gone():
    files = {"00001.MTS": transport(1), "00002.MTS": transport(2)}
    chains = in_turns(files, seed=4)
    write({**files, "00002.MTS": noise(CLUSTER) + files["00002.MTS"][CLUSTER:]}, chains, named=False)
    assert Recovered("card.img", files).holding(files["00001.MTS"])


def test_a_film_keeps_what_lies_beyond_an_overwritten_stretch():
    files = {f"FILM{seed}.MP4": film(seed, frames=200, sizes=(600, 1500)) for seed in range(2)}
    chains = in_turns(files, seed=5)
    volume = write(files, chains)
    volume.patch(volume.data + 70 * volume.cluster, noise(40 * CLUSTER))
    recovered = Recovered("card.img", files)
    for name, data in files.items():
        path = f"deleted/_{name[1:]}"
        assert recovered.files[path]["state"] == "damaged"
        assert recovered.read(path)[:50000] == data[:50000] and recovered.read(path)[-70000:] == data[-70000:]


@functools.cache
def coded(encoder, seed, extension="mp4"):
    """Three frames, of which the first has some dozens of clusters."""
    with tempfile.TemporaryDirectory() as folder:
        tool("ffmpeg", "-v", "error", "-f", "lavfi", "-i", f"testsrc2=s=320x240,noise=alls=40:all_seed={seed}",
             "-frames:v", "3", "-pix_fmt", "yuv420p", "-threads", "1", "-c:v", encoder, "-preset", "superfast",
             "-qp", "14", f"{folder}/film.{extension}")
        return Path(folder, f"film.{extension}").read_bytes()


@needs_ffmpeg
@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
def test_decoding_finds_a_run_that_lies_wholly_within_a_frame(encoder):
    files = {"FILM.MP4": coded(encoder, 1)}
    count = -(-len(files["FILM.MP4"]) // CLUSTER)
    volume = Volume.make(16)
    volume.patch(volume.data, noise(20 * CLUSTER))
    write(files, {"FILM.MP4": [*range(2, 11), *range(14, 5 + count)]}, volume=volume)
    assert_all_come_back(files)


@needs_ffmpeg
def test_decoding_tells_apart_streams_that_are_alike_at_a_turn():
    files = {f"FILM{seed}.TS": coded("libx264", seed, "ts") for seed in (1, 2)}
    first, second = (-(-len(data) // CLUSTER) for data in files.values())
    chains = {"FILM1.TS": [*range(2, 10), *range(18, 10 + first)],
              "FILM2.TS": [*range(10, 18), *range(10 + first, 2 + first + second)]}
    write(files, chains, named=False)
    assert_all_come_back(files, named=False)


def test_a_join_that_nothing_can_prove_is_not_called_intact():
    files = {"FILM.MP4": film(1, frames=3, sizes=(30000, 40000))}
    volume = Volume.make(16)
    volume.patch(volume.data, noise(20 * CLUSTER))
    write(files, {"FILM.MP4": [*range(2, 9), *range(12, 5 + -(-len(files["FILM.MP4"]) // CLUSTER))]}, volume=volume)
    entry = Recovered("card.img", files).files["deleted/_ILM.MP4"]
    assert (entry["state"], entry["extent"], entry["size"]) == ("unverified", "reassembled", len(files["FILM.MP4"]))


def test_a_live_stream_that_ends_within_a_packet_was_cut_off():
    whole = transport(1, packets=99)
    files = {"WHOLE.MTS": whole, "CUT.MTS": whole[:-100], "PREFIX.MTS": whole[:-190]}
    Volume.make(16).put(files)
    live = Recovered("card.img", files).files
    assert [live[f"live/{name}"]["state"] for name in files] == ["intact", "unverified", "unverified"]
    assert "cut off" in live["live/CUT.MTS"]["reason"]
