"""Films that are laid out as cameras do it, and not as ffmpeg does, are mended too."""

import struct
from pathlib import Path

import pytest
from films import (AAC, MJPEG, X264, bodies, cut_off, decodes_cleanly, film, in_chunks, overwritten, packets, reached,
                   shifts)
from kit import noise, thorough
from test_cut_films import USUAL, card_with, check_whole_copy, mend, pytestmark, recovered  # noqa: F401

# A packet of ffmpeg's has 1024 instants, so each turn of 0.64 seconds has just as much sound as the next.
PLAIN = "-af aresample=16000,asetnsamples=1024 -c:a pcm_s16le -ac 1"


def usual_film(seed=1, **layout):
    return in_chunks(film(USUAL, 4, seed), **layout)


def usual_donor():
    return film(USUAL, 0.4, 2)


def plain_film(pictures, seed=1, **layout):
    return in_chunks(film(f"{pictures} {PLAIN}", 4, seed, container="mov"), 0.64, instant_bytes=2, **layout)


def sound_of(data):
    return b"".join(bodies(packets(data)[1]))


def lag_at_end(original, copy):
    """By how many seconds the last frames are behind their sound."""
    (frames, sound), (new_frames, new_sound) = packets(original), packets(copy)
    return shifts(frames, new_frames)[-8] - shifts(sound, new_sound)[-1]


def copy_from_card(cut, donor):
    """The entry of the cut film has no size, so all its bytes are a guess."""
    card_with(("\xe5ONOR   MP4", donor, len(donor)), ("CUT     MP4", cut, 0))
    return Path("out", recovered()[0]["CUT.MP4"]["mended"]["path"]).read_bytes()


def chunk_starts(sound):
    return [b.offset for a, b in zip(sound, sound[1:]) if a.offset + a.size != b.offset]


@pytest.mark.parametrize("sound_leads", [True, False])
def test_a_hole_within_the_sound_leaves_the_rest_in_step(sound_leads):
    original = usual_film(sound_leads=sound_leads)
    hole = chunk_starts(packets(original)[1])[2] // 512 * 512 + 1024
    cut = overwritten(cut_off(original, 0.95), hole, bytes(5120))
    copy = mend(cut, usual_donor())[0]
    assert bodies(packets(copy)[0]) == bodies(reached(packets(original)[0], len(cut)))
    assert abs(lag_at_end(original, copy)) < 0.05


def test_a_hole_in_the_first_frames_leaves_the_rest_in_step():
    original = usual_film()
    frames = packets(original)[0]
    hole = frames[0].offset // 512 * 512 + 512
    copy = mend(overwritten(cut_off(original), hole, bytes(frames[8].offset - hole)), usual_donor())[0]
    assert packets(copy)[0][0].data == frames[12].data
    assert abs(lag_at_end(original, copy)) < 0.05


@thorough
def test_sound_that_starts_late_does_so_in_the_copy():
    late = f"{USUAL} -af asetpts=PTS+0.3/TB"
    original = film(late)
    cut = cut_off(original)
    check_whole_copy(original, len(cut), mend(cut, film(late, 0.6, 2))[0])


def test_the_rest_of_a_lost_frame_is_not_taken_for_plain_sound():
    original = plain_film(MJPEG)
    frames, sound = packets(original)
    hole = frames[32].offset // 512 * 512
    cut = overwritten(cut_off(original), hole, noise(frames[36].offset - hole + 512))
    copy, said = mend(cut, plain_film(MJPEG, 2))
    assert "1 hole" in said and len(sound_of(copy)) <= len(b"".join(bodies(reached(sound, len(cut) + 2048))))
    assert noise(frames[36].offset - hole + 512)[1024:1088] not in copy


@thorough
def test_noise_within_plain_sound_becomes_silence():
    original = plain_film(X264)
    hole = chunk_starts(packets(original)[1])[1] // 512 * 512 + 2048
    cut = overwritten(cut_off(original), hole, noise(4096))
    copy = mend(cut, plain_film(X264, 2))[0]
    assert noise(4096)[1024:1088] not in copy and bytes(3072) in sound_of(copy)
    assert sound_of(original).index(sound_of(copy)[-2048:]) == len(sound_of(copy)) - 2048


@pytest.mark.parametrize("pictures", [X264, MJPEG], ids=["h264", "mjpeg"])
@thorough
def test_padding_is_not_taken_for_plain_sound(pictures):
    original = plain_film(pictures, alignment=512)
    cut = cut_off(original)
    check_whole_copy(original, len(cut), mend(cut, plain_film(pictures, 2, alignment=512))[0])


@thorough
def test_half_an_index_is_not_taken_for_plain_sound():
    original = plain_film(X264)
    cut = original[:original.rindex(b"moov") + 1000]
    assert sound_of(mend(cut, plain_film(X264, 2))[0]) == sound_of(original)


def position(turn):
    """There is none until the receiver has found its satellites."""
    return b"$GPRMC,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A,gsensor,12,-7,98\n" if turn > 1 else b""


def test_telemetry_does_not_end_a_film_among_guessed_bytes():
    original = usual_film(telemetry=position)
    cut = cut_off(original)
    check_whole_copy(original, len(cut), copy_from_card(cut, usual_donor()))


def varied_record(turn):
    return bytes([turn + 1]) * 300


def test_varied_telemetry_does_not_hide_where_an_older_film_begins():
    original, older = usual_film(telemetry=varied_record), usual_film(3, sound_leads=False)
    length = packets(original)[0][80].offset + 600
    key = packets(older)[0][24]
    rest = older[key.offset - packets(original)[0][80].size - 12000:]
    copy = copy_from_card(cut_off(original, 1)[:length] + rest, usual_donor())
    assert bodies(packets(copy)[0]) == bodies(packets(original)[0][:80])


@thorough
def test_a_cut_frame_that_ends_just_before_older_sound_is_left_out_with_it():
    original, older = usual_film(), usual_film(3, seconds=0.6)
    frame = packets(original)[0][42]
    older_sound = chunk_starts(packets(older)[1])[2] + 2000
    older_sound = next(packet.offset for packet in packets(older)[1] if packet.offset > older_sound)
    rest = older[older_sound - 20 - (frame.size - 600):]
    copy = copy_from_card(cut_off(original, 1)[:frame.offset + 600] + rest, usual_donor())
    assert bodies(packets(copy)[0]) == bodies(packets(original)[0][:42])
    assert sound_of(original).startswith(sound_of(copy))


def test_the_first_chunk_of_sound_is_no_copy_of_a_film():
    card_with(("CUT     MP4", cut_off(usual_film()), 0))
    files, said = recovered()
    assert files["CUT.MP4"]["mended"] is None and "--like" in said


@pytest.mark.parametrize("table", [b"stsz", b"stco"])
@thorough
def test_a_hole_in_the_index_costs_no_frame(table):
    original = in_chunks(film(USUAL, 12, size="64x48"))
    hole = original.index(table, original.rindex(b"moov")) // 512 * 512 + 1024
    copy = mend(overwritten(original, hole - 512, bytes(512)), film(USUAL, 0.4, 2, size="64x48"))[0]
    check_whole_copy(original, len(original), copy)


@thorough
def test_a_frame_whose_later_slices_are_lost_is_left_out():
    original = film(f"{X264} -slices 4 -bf 0 {AAC}")
    frames = packets(original)[0]
    second_slice = frames[16].offset + 4 + struct.unpack_from(">I", frames[16].data)[0]
    copy = mend(overwritten(original, second_slice - 100, noise(frames[18].offset - second_slice)))[0]
    assert bodies(packets(copy)[0]) == bodies(frames[:16] + frames[24:])
    assert decodes_cleanly("mended/BROKEN.MP4")


@thorough
def test_a_donor_with_a_useless_index_does_not_hide_another_of_its_kind():
    donor = usual_donor()
    useless = overwritten(donor, donor.rindex(b"stsc") + 8, b"\x7f\xff\xff\xff")
    cut = cut_off(film(USUAL))
    card_with(("A       MP4", useless, len(donor)), ("B       MP4", donor, len(donor)), ("CUT     MP4", cut, len(cut)))
    assert "B.MP4" in recovered()[0]["CUT.MP4"]["mended"]["method"]


@thorough
def test_a_copy_of_the_sound_alone_says_that_it_has_no_pictures():
    original = film(f"-c:v mpeg4 -b:v 900k {AAC} -movflags +faststart")
    assert "pictures are left out" in mend(original[:len(original) // 2])[1]


def test_zeros_within_one_frame_are_found():
    original = film(USUAL)
    frames = packets(original)[0]
    copy = mend(overwritten(original, frames[12].offset // 512 * 512 + 1024, bytes(512)))[0]
    assert bodies(packets(copy)[0]) == bodies(frames[:12] + frames[24:])


def test_padding_in_a_whole_film_is_no_damage():
    copy, said = mend(usual_film(alignment=2048))
    assert copy is None and "nothing was found wrong" in said


@thorough
def test_twin_tracks_are_warned_of():
    twins = film(f"-map 0 -map 1 -map 1 {USUAL}", 0.8)
    assert "the copy may mix" in mend(cut_off(twins), twins)[1]
