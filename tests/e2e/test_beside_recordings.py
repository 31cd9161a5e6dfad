"""What the searches for films and tracks must leave alone, and what they must survive."""

import json
import os
import struct
from pathlib import Path

import numpy
import pytest
from boxes import box
from clips import sample
from kit import Recovered, Volume, noise, run
from sounds import Card, recording, voice, with_hiss
from test_in_turns import coded
from turns import CLUSTER, CONFIG, film, needs_ffmpeg, transport, write


def clusters_of(data):
    return -(-len(data) // CLUSTER)


@pytest.mark.parametrize("name", ["NEW.WAV", "NEW.MP3"])
def test_a_film_in_pieces_does_not_hide_a_later_file_within_it(name):
    rng = numpy.random.default_rng(1)
    later = recording(with_hiss([voice()[70000:85000]], rng), 24) if "WAV" in name else sample("audio2/deleted.mp3")
    old = film(1, 200, (1000, 4000))
    volume = write({"FILM.MP4": old}, {"FILM.MP4": [*range(2, 9), *range(19, 12 + clusters_of(old))]})
    write({name: later}, {name: range(60, 60 + clusters_of(later))}, False, volume)

    recovered = Recovered("card.img", {})
    assert recovered.holding(later)
    assert recovered.files["deleted/_ILM.MP4"]["state"] == "damaged"
    kept = recovered.read("deleted/_ILM.MP4")
    resumed = (48 + clusters_of(later)) * CLUSTER
    assert kept[:48 * CLUSTER] == old[:48 * CLUSTER] and kept[resumed:] == old[resumed:]


@pytest.mark.parametrize("bits,named", [(16, True), (24, False), (32, False)])
def test_recordings_in_one_piece_are_not_shared_out_to_the_older_one_beneath(bits, named):
    """Each has a stretch of silence or of harsh noise, which in the last begins just with a cluster."""
    cluster, rng = 8192, numpy.random.default_rng(bits)
    frames = cluster * 8 // bits
    card = Card(cluster, 140)
    card.lay(recording(with_hiss([numpy.resize(voice(), 120 * frames)], rng), bits), range(2, 123))
    card.take(4)

    files = {}
    for number, loudness in enumerate([0, 1, 0.8, 0, 1]):
        [sound] = with_hiss([voice()[20000 * number:][:13 * frames + 999]], rng)
        start = 3 * frames + (777 if number < 4 else -44 * 8 // bits)
        sound[start:start + 4 * frames + 555] = rng.uniform(-loudness, loudness, 4 * frames + 555)
        name = f"TAKE{number}.WAV"
        data = files[name] = recording([sound], bits)
        clusters = card.take(card.count(data))
        card.lay(data + noise(-len(data) % 512), clusters)
        card.take(number % 2 * 5)
        if named:
            card.add_entry(name, clusters[0], len(data))

    recovered = Recovered("card.img", files)
    assert [name for name, data in files.items() if not recovered.holding(data)] == []


def test_holes_are_seen_in_every_kind_of_samples():
    rng = numpy.random.default_rng(2)
    talk = voice()[70000:76000]

    def heard(count):
        return with_hiss([numpy.roll(talk, 9 * number) for number in range(count)], rng, 0.01)

    kinds = {"FLOAT": (heard(2), 32), "COARSE": ([numpy.rint(heard(1)[0] * 127) / 128 + 1 / 256], 32),
             "TEN": (heard(10), 24), "MANY": (heard(64)[:, :900], 32), "IDLE": ([*heard(1), 0 * talk], 16)}
    whole, holed = {"SCALED.WAV": recording(heard(1) * 32768, 32)}, {}
    for name, (channels, bits) in kinds.items():
        data = whole[f"{name}.WAV"] = recording(channels, bits)
        holed[f"{name}B.WAV"] = data[:8192] + bytes(2048) + data[10240:]
        holed[f"{name}N.WAV"] = data[:8192] + noise(2048) + data[10240:]
        paused = numpy.array(channels)
        paused[:, 211:777] = 0
        whole[f"{name}P.WAV"] = recording(paused, bits)

    Volume.make(16).put(whole | holed)
    live = Recovered("card.img", whole | holed).files
    assert {path[5:] for path, entry in live.items() if entry["state"] == "intact"} == set(whole)


@needs_ffmpeg
@pytest.mark.parametrize("fault,cause", [("missing", "apt install ffmpeg"), ("crashing", "FFmpeg crashed")])
def test_a_join_that_ffmpeg_cannot_decode_is_guessed_with_a_warning(fault, cause):
    """The loader dies of a library that is cut short."""
    library = Path("lib", CONFIG.read_text().split('LIBAVCODEC_SONAME "')[1].split('"')[0])
    library.parent.mkdir()
    loaded = next(line.split()[-1] for line in open("/proc/self/maps") if "/libc.so" in line)
    library.write_bytes(Path(loaded).read_bytes()[:4096] if fault == "crashing" else b"no library")

    data = coded("libx264", 1)
    volume = Volume.make(16)
    volume.patch(volume.data, noise(20 * CLUSTER))
    write({"FILM.MP4": data}, {"FILM.MP4": [*range(2, 11), *range(14, 5 + clusters_of(data))]}, volume=volume)
    said = run("recover", "card.img", "out", status=(0, 1), env={"LD_LIBRARY_PATH": os.path.abspath("lib")}).err

    [entry] = json.loads(Path("out/report.json").read_text())["files"]
    assert (entry["state"], entry["size"]) == ("unverified", len(data))
    assert any("could not be decoded" in line and cause in line for line in said.splitlines())


@pytest.mark.parametrize("common_size", [0, 7])
def test_indexes_that_claim_billions_of_samples_hold_nothing_up(common_size):
    """Walking all those samples would take many minutes."""
    tables = [box(b"stsc", struct.pack(">5I", 0, 1, 1, 2 ** 32 - 1, 1)), box(b"stco", struct.pack(">3I", 0, 1, 9)),
              box(b"stsz", struct.pack(">3I", 0, common_size, 2 ** 32 - 1))]
    track = box(b"trak", box(b"mdia", box(b"minf", box(b"stbl", *tables))))
    hostile = box(b"ftyp", b"mp42", bytes(4)) + box(b"moov", *[track] * 16) + b"\0\0\0\0mdat"
    stream = transport(1, 50)
    volume = Volume.make(16)
    volume.patch(volume.data, hostile.ljust(CLUSTER, b"\1") * 300 + stream)
    assert Recovered("card.img", {}, "--effort", 1).holding(stream)


def test_a_film_in_pieces_keeps_its_name_and_a_long_trailer():
    files = {"FILM.MP4": film(1, 60) + noise(4300000), "OTHER.MP4": film(2, 60)}
    count, other = map(clusters_of, files.values())
    write(files, {"FILM.MP4": [*range(2, 9), *range(9 + other, 2 + other + count)], "OTHER.MP4": range(9, 9 + other)})
    assert not Recovered("card.img", files).lacks(files)
