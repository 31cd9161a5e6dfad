"""Films that have lost their index, their head or parts of their media play again."""

import json
import os
import struct
from pathlib import Path

import pytest
from films import (AAC, MJPEG, UNSTEADY, X264, X265, bodies, cut_off, decodes_cleanly, film, overwritten, packets,
                   reached, shifts)
from kit import BUILD, THOROUGH, Volume, noise, run

pytestmark = pytest.mark.skipif("define HAVE_FFMPEG" not in (BUILD / "config.h").read_text(),
                                reason="ssmfs was built without FFmpeg")

USUAL = f"{X264} {AAC}"
QUICK_KINDS = {
    "h264": dict(options=USUAL),
    "hevc": dict(options=f"{X265} -c:a aac -ac 1 -ar 44100"),
    "mjpeg-pcm": dict(options=f"{MJPEG} -c:a pcm_s16le -ac 1 -ar 16000", container="mov"),
    "slices-pcm": dict(options=f"{X264} -slices 4 -bf 0 -coder 0 -c:a pcm_s24be -ac 2", container="mov"),
}
FURTHER_KINDS = {
    "pyramid": dict(options=f"{X264} -x264-params bframes=7:b-adapt=0:open-gop=1 {AAC}", seconds=4),
    "interlaced": dict(options=f"{X264} -flags +ildct+ilme {AAC}", rate="30000/1001"),
    "baseline": dict(options=f"{X264} -profile:v baseline -c:a aac -ac 1 -ar 16000", rate=15),
    "intra": dict(options=f"{X264} -g 1 -pix_fmt yuv422p10le -c:a pcm_s16be -ac 2", container="mov"),
    "delimited": dict(options=f"{X264} -x264-params aud=1:nal-hrd=vbr -maxrate 2M -bufsize 2M {AAC}", rate=60),
    "filler": dict(options=f"{X264} -x264-params filler=1 -b:v 9M -maxrate 9M -bufsize 1M {AAC}"),
    "hevc-slices": dict(options=f"{X265}:pools=1:slices=2:bframes=0:ctu=16 -pix_fmt yuv420p10le {AAC}"),
    "hevc-layers": dict(options=f"{X265}:temporal-layers=1:aud=1:hash=1 -c:a pcm_s16le -ac 2", container="mov"),
    "mjpeg-aac": dict(options=f"{MJPEG} {AAC}", container="mov"),
    "mjpeg-8-bit": dict(options=f"{MJPEG} -c:a pcm_u8 -ac 1 -ar 8000", container="mov", rate=15),
    "float": dict(options=f"{X264} -c:a pcm_f32le -ac 2", container="mov"),
    "quiet": dict(options=f"{X264} -af volume=0.004 -c:a pcm_s16le -ac 2", container="mov", seconds=20),
    "silence": dict(options=f"{X264} -af volume=0 -c:a pcm_s16le -ac 2", container="mov"),
    "surround": dict(options=f"{X264} -c:a aac -ac 6"),
    "timecode": dict(options=f"{USUAL} -timecode 01:00:00:00", container="mov"),
    "4k": dict(options=f"{X264} -preset ultrafast -coder 1 -b:v 80M {AAC}", size="3840x2160", seconds=1),
}
KINDS = QUICK_KINDS | (FURTHER_KINDS if THOROUGH else {})


def mend(broken, *donors, status=0):
    """Gives the copy, or None, and what was said."""
    Path("BROKEN.MP4").write_bytes(broken)
    words = []
    for number, donor in enumerate(donors):
        Path(f"DONOR{number}.MP4").write_bytes(donor)
        words += ["--like", f"DONOR{number}.MP4"]
    said = run("mend", "--force", "BROKEN.MP4", *words, status=status)
    assert Path("BROKEN.MP4").read_bytes() == broken
    copy = Path("mended/BROKEN.MP4")
    return copy.read_bytes() if copy.exists() else None, said.out + said.err


def donor_for(kind):
    return film(**kind | dict(seed=2, seconds=0.4))


def check_whole_copy(original, length, copy, tolerance=0.002):
    """The copy has just the frames that lie before LENGTH, and nearly all that sound, at their old times."""
    (frames, sound), (new_frames, new_sound) = packets(original), packets(copy)
    assert bodies(new_frames) == bodies(reached(frames, length))
    whole_sound, new_bytes = b"".join(bodies(reached(sound, length))), b"".join(bodies(new_sound))
    assert b"".join(bodies(sound)).startswith(new_bytes) and len(new_bytes) >= 0.9 * len(whole_sound)

    # The last frames may close up, where those that were to be shown between them are missing.
    assert max(map(abs, shifts(frames, new_frames[:-8]))) <= tolerance
    assert not sound or abs(new_sound[0].seconds - sound[0].seconds) <= max(tolerance, 0.002)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_film_plays_as_it_was_recorded(kind):
    original = film(**KINDS[kind])
    cut = cut_off(original)
    copy, said = mend(cut, film(USUAL, 0.4, size="256x144"), donor_for(KINDS[kind]))
    check_whole_copy(original, len(cut), copy)
    assert decodes_cleanly("mended/BROKEN.MP4")
    assert "DONOR1.MP4" in said and b"Mended by ssmfs" in copy


def test_a_varying_frame_rate_stays_in_step_with_the_sound():
    original = film(f"{USUAL} -bf 0 {UNSTEADY}", seconds=4)
    cut = cut_off(original, 0.9)
    check_whole_copy(original, len(cut), mend(cut, film(f"{USUAL} -bf 0", 0.4, 2))[0], tolerance=0.1)


SELF_DESCRIBING = {
    "h264": dict(options=f"{X264} -x264-params repeat-headers=1 -c:a aac -ac 1 -ar 44100", seconds=4),
    "hevc": dict(options=f"{X265}:repeat-headers=1 -c:a pcm_s16be -ac 2", container="mov"),
}


@pytest.mark.parametrize("kind", SELF_DESCRIBING)
def test_settings_come_from_the_stream(kind):
    original = film(**SELF_DESCRIBING[kind])
    cut = cut_off(original)
    copy, said = mend(cut)
    check_whole_copy(original, len(cut), copy, tolerance=0.03)
    assert decodes_cleanly("mended/BROKEN.MP4")
    assert "its own stream" in said and "the format of the sound is a guess" in said
    assert abs(packets(copy)[1][20].seconds - packets(original)[1][20].seconds) < 0.03


def test_wrong_settings_give_advice_and_no_copy():
    others = film(USUAL, 0.4, size="256x144"), film(f"{USUAL} -coder 0", 0.4)
    copy, said = mend(cut_off(film(USUAL)), *others, status=1)
    assert copy is None and "--like" in said


@pytest.mark.parametrize("filling", [bytes(8192), noise(8192)], ids=["zeros", "noise"])
@pytest.mark.parametrize("has_index", [False, True], ids=["cut", "indexed"])
def test_a_hole_costs_only_the_frames_up_to_the_next_key(has_index, filling):
    original = film(USUAL)
    frames, sound = packets(original)
    hole = frames[16].offset // 512 * 512
    broken = overwritten(original if has_index else cut_off(original, 0.95), hole, filling)
    new_frames, new_sound = packets(mend(broken, donor_for(QUICK_KINDS["h264"]))[0])

    next_key = next(i for i, frame in enumerate(frames) if frame.is_key and frame.offset > hole + len(filling))
    assert bodies(new_frames) == bodies(reached(frames, hole) + reached(frames[next_key:], len(broken)))
    assert set(bodies(new_sound)) <= set(bodies(sound)) and len(new_sound) > 0.8 * len(sound)
    assert abs(shifts(frames, new_frames)[-8] - shifts(sound, new_sound)[-1]) < 0.05
    assert decodes_cleanly("mended/BROKEN.MP4")


@pytest.mark.parametrize("has_index", [False, True], ids=["cut", "indexed"])
def test_a_film_without_its_head_plays_from_the_next_key(has_index):
    original = film(USUAL)
    frames, sound = packets(original)
    broken = overwritten(original if has_index else cut_off(original, 0.95), 0, noise(16384))
    new_frames, new_sound = packets(mend(broken, *[] if has_index else [donor_for(QUICK_KINDS["h264"])])[0])

    assert bodies(new_frames) == bodies(reached(frames[12:], len(broken)))
    assert abs(shifts(frames, new_frames)[0] - shifts(sound, new_sound)[-1]) < (0.002 if has_index else 0.12)


def test_a_sound_recording_without_pictures_is_mended():
    original = film(f"-vn {AAC}")
    cut = cut_off(original)
    assert bodies(packets(mend(cut, film(f"-vn {AAC}", 0.4, 2))[0])[1]) == bodies(
        reached(packets(original)[1], len(cut)))


def card_with(*files):
    """Each file is its name, its bytes, and the size that its entry gives. All lie in free clusters."""
    volume, cluster = Volume.make(16), 0
    for number, (name, data, size) in enumerate(files):
        volume.patch(volume.data + cluster * volume.cluster, data)
        slot = name.encode("latin-1") + struct.pack("<B14xHI", 0x20, 2 + cluster, size)
        volume.patch(volume.root, slot, 32 * number)
        cluster += -(-len(data) // (512 * volume.cluster))


def recovered(*words, env=None):
    said = run("recover", "--force", "card.img", "out", *words, status=(0, 1), env=env)
    files = json.loads(Path("out/report.json").read_text())["files"]
    return {Path(file["path"]).name: file for file in files}, said.err


@pytest.mark.parametrize("kind", ["h264", "hevc", "mjpeg-pcm"])
@pytest.mark.parametrize("seed", range(12 if THOROUGH else 1))
def test_a_copy_stops_before_an_older_film_of_the_same_camera(kind, seed):
    original, older, donor = film(**KINDS[kind]), film(**KINDS[kind] | dict(seed=3)), donor_for(KINDS[kind])
    cut = cut_off(original, 0.5 + seed / 37)
    overwritten_frame = packets(older)[0][3 + 2 * seed]
    rest = older[overwritten_frame.offset + overwritten_frame.size * (1 + seed % 4) // 5:]
    card_with(("\xe5ONOR   MP4", donor, len(donor)), ("CUT     MP4", cut + rest, 0))

    mended = recovered()[0]["CUT.MP4"]["mended"]
    copy = Path("out", mended["path"]).read_bytes()

    # If the cut falls in the sound just after a frame, nothing shows that the frame is whole.
    last = reached(packets(original)[0], len(cut))[-1]
    is_unsure = len(cut) - last.offset - last.size < 1024 and last.data not in copy
    check_whole_copy(original, last.offset if is_unsure else len(cut), copy)
    assert abs(mended["seconds"] - len(packets(copy)[0]) / 25) < 0.2
    page = Path("out/report.html").read_text()
    assert page.count('<img alt="a frame of the film" src="data:image/jpeg') >= 2 and "</em> plays for " in page


def test_a_deleted_film_whose_head_was_overwritten_gets_a_copy():
    original = film(USUAL)
    card_with(("\xe5LIP    MP4", overwritten(original, 0, noise(8192)), len(original)))
    mended, = [file["mended"] for file in recovered()[0].values() if file["mended"]]
    assert bodies(packets(Path("out", mended["path"]).read_bytes())[0]) == bodies(packets(original)[0][12:])


def test_recover_takes_a_donor_from_elsewhere():
    card_with(("CUT     MP4", cut_off(film(USUAL)), 0))
    files, said = recovered()
    assert files["CUT.MP4"]["mended"] is None and "--like" in said

    Path('<b>".mp4').write_bytes(donor_for(QUICK_KINDS["h264"]))
    assert '<b>".mp4' in recovered("--like", '<b>".mp4')[0]["CUT.MP4"]["mended"]["method"]
    assert '<b>".mp4' not in Path("out/report.html").read_text()


def test_without_ffmpeg_the_files_come_back_with_advice():
    config = (BUILD / "config.h").read_text()
    Path("lib").mkdir()
    Path("lib", config.split('LIBAVCODEC_SONAME "')[1].split('"')[0]).write_text("no library")
    cut, donor = cut_off(film(USUAL)), donor_for(QUICK_KINDS["h264"])
    card_with(("\xe5ONOR   MP4", donor, len(donor)), ("CUT     MP4", cut, 0))

    files, said = recovered(env={"LD_LIBRARY_PATH": os.path.abspath("lib")})
    assert Path("out", files["CUT.MP4"]["path"]).read_bytes().startswith(cut)
    assert files["CUT.MP4"]["mended"] is None and "apt install ffmpeg" in said
    assert "<video" in Path("out/report.html").read_text()


def test_zeros_that_pad_a_frame_are_no_hole_wherever_they_begin():
    original = film(f"{X264} -an")
    frames = packets(original)[0]
    media, padded = cut_off(original)[:frames[0].offset], []
    for frame in frames[:30]:
        # Each padded frame is one slice, whose own bytes end with a sector.
        body = frame.data if frame.is_key else frame.data[4:] + b"\x55" * (-(len(media) + frame.size) % 512) + bytes(12)
        padded.append(body if frame.is_key else struct.pack(">I", len(body)) + body)
        media += padded[-1]
    assert bodies(packets(mend(media, film(f"{X264} -an", 0.4, 2))[0])[0]) == padded


@pytest.mark.parametrize("size", [2048, 8192])
def test_a_live_film_with_zeros_inside_a_frame_is_not_intact_and_gets_a_copy(size):
    original = film(USUAL)
    frames = packets(original)[0]
    broken = overwritten(original, frames[0].offset // 512 * 512 + 4096, bytes(size))
    Volume.make(16).put({"FILM.MP4": broken})
    file = recovered()[0]["FILM.MP4"]
    assert file["state"] != "intact"
    assert bodies(packets(Path("out", file["mended"]["path"]).read_bytes())[0]) == bodies(frames[12:])
