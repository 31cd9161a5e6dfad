"""Pictures of a burst are nearly equal, so one's clusters can pass for the other's."""

import random

import pytest
from kit import THOROUGH, Recovered, Volume, noise
from photos import crop, encode
from PIL import Image
from turns import CLUSTER, in_turns, write


def twin(scene, grain, options):
    picture = crop(scene, (480, 360))
    speckles = Image.frombytes("RGB", picture.size, noise(480 * 360 * 3, grain))
    return encode(Image.blend(picture, speckles, 0.02), "-quality", "92", *options)


@pytest.mark.parametrize("seed", [16, 2, 57] if THOROUGH else [16])
def test_a_picture_spliced_with_its_twin_is_not_intact(seed):
    chance = random.Random(seed)
    options = chance.choice([(), ("-restart", "4B"), ("-restart", "1"), ("-progressive",)])
    scene = chance.randrange(3)
    files = {"PA.JPG": twin(scene, 1, options), "PB.JPG": twin(scene, 2, options)}
    chains = in_turns(files, seed, chance.choice([(1, 3), (2, 6)]))
    volume = Volume.make(16)
    write(files, chains, True, volume)

    chance.random()
    write({"later": noise(CLUSTER, seed)}, {"later": [chance.choice(chains["PA.JPG"][1:])]}, False, volume)
    found = Recovered(volume.path, files)
    assert [path for path in found.files if path.startswith("deleted/")] == ["deleted/_A.JPG", "deleted/_B.JPG"]
