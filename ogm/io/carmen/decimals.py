"""Reading many short decimal numbers at once, several times as fast as `float` or `numpy.loadtxt` does."""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

_ONES = 0x0101010101010101
#: By the length of a word: the bytes that it fills, of the eight that end with it.
_FILLED = np.array([2**64 - 2 ** (64 - 8 * length) for length in range(9)], np.uint64)
#: By the number of bits before the point, which is 64 if there is none: the power of ten to divide by.
_SCALES = 10.0 ** np.maximum(7 - np.arange(65) // 8, 0)


def short_decimals(texts: list[str]) -> list[NDArray[np.float64]] | None:
    """The numbers in each text, exactly as `float` gives them.

    None unless every word has at most eight characters, all of them digits but for one point.

    Examples
    --------
    >>> short_decimals(["1.09 81.83", "7 .5"]), short_decimals(["-1"])
    ([array([ 1.09, 81.83]), array([7. , 0.5])], None)
    """
    content = " ".join([" " * 7, *texts, ""]).encode(errors="replace")
    if content.translate(None, b"0123456789. \t"):
        return None
    blank = np.frombuffer(content, np.uint8) <= ord(" ")
    edges = np.flatnonzero(blank[1:] != blank[:-1])
    lengths, starts = edges[1::2] - edges[::2], edges[1::2] - 7
    if lengths.max(initial=0) > 8:
        return None
    # Each word becomes one integer, with its last character in the highest byte.
    words = np.ndarray(len(content) - 7, "<u8", content, 0, (1,))[starts]
    words &= _FILLED[lengths]
    point = ((words >> 1) ^ words) >> 4 & _ONES  # In a digit both bits are set, and in a point only one.
    below = point - np.minimum(point, 1)
    if (point & below).any() or (words == ord(".") << 56).any():
        return None
    words &= 15 * (_ONES ^ point)
    words += 255 * (words & below)  # The digits before the point move up a byte, into its place.
    scales = _SCALES.take(np.bitwise_count(point - 1))
    # Neighbours are joined into numbers of two, four and eight digits.
    for factor, bits, mask in (10, 8, 0x00FF00FF00FF00FF), (100, 16, 0x0000FFFF0000FFFF), (10_000, 32, 0xFFFFFFFF):
        words *= 1 + (factor << bits)
        words >>= bits
        words &= mask
    values = words.view(np.int64) / scales  # Both are exact, so the quotient is rounded only once.
    ends = starts.searchsorted(list(accumulate(len(text) + 1 for text in texts))).tolist()
    return [values[start:end] for start, end in zip([0, *ends], ends, strict=False)]
