import numpy as np
import pytest

from ogm.kernels.lzf import decompress


@pytest.mark.parametrize(
    ("compressed", "plain"),
    [(b"\x02abc", b"abc"), (b"\x01ab\x40\x01", b"ababab"), (b"\x00a\xe0\xff\x00", b"a" * 265)],
    ids=["literal", "overlapping copy", "longest copy"],
)
def test_worked_blocks(compressed, plain):
    out = np.empty(len(plain), np.uint8)
    assert decompress(np.array(bytearray(compressed)), out) == -1
    assert out.tobytes() == plain


@pytest.mark.parametrize(
    ("compressed", "place"),
    [(b"\x03ab", 0), (b"\x04abcde", 0), (b"\x00a\x20\x01", 2), (b"\x00a\x40\x00", 2), (b"\x00a\xe0", 2), (b"\x00a", 2)],
)
def test_damage_is_placed_and_stays_in_bounds(compressed, place):
    memory = np.zeros(16, np.uint8)
    assert decompress(np.array(bytearray(compressed)), memory[:4]) == place
    assert not memory[4:].any()
