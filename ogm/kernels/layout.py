"""Constants that kernels and their callers share. Cached kernels keep the values they were compiled with."""

#: Cells along a tile's side. A tile of float32 is 256 KiB, and stays in cache while a kernel works on it.
TILE = 256
#: Shifts and masks are several times as fast as Python's division of numbers that may be negative.
TILE_BITS = TILE.bit_length() - 1
#: A position this share of a cell below an edge counts as on it: 0.15 / 0.05 is 2.9999999999999996.
EDGE_TOLERANCE = 1e-9
#: Cells along the side of a block of traced rays: the bits in one of its words.
BLOCK = 32
#: A block's planes: cells crossed by flat rays, with a word for each row; by steep rays, with a word
#: for each column; and cells with a return, by columns too.
BY_ROW, BY_COLUMN, HITS = 0, 1, 2
#: What a height layer holds where it knows nothing. Files cannot hold NaN, and GIS programs know this value.
NO_HEIGHT = -9999.0
