"""How large the things in a file may be. Each limit lies well above real recordings."""

#: Points in one scan. A lidar's sweep has up to half a million, a surveying scanner's station some tens of millions.
MAX_POINTS = 50_000_000
#: Bytes of one cloud's records, decompressed.
MAX_CLOUD_BYTES = 1 << 31
#: Bytes of a PCD or PLY header.
MAX_HEADER = 1 << 16
#: Characters in a line of text. A scan of 100,000 beams still fits.
MAX_LINE = 1 << 20
#: Sensors in one table of detections.
MAX_SENSORS = 1000
#: No `COMPRESSED_BLOCK` bytes of a gzip or bzip2 file may grow by more than `MAX_COMPRESSION_RATIO`.
#: Logs compress about 5 to 1, and the file as a whole may be of any size.
MAX_COMPRESSION_RATIO, COMPRESSED_BLOCK = 500, 1 << 17
#: Deflate cannot compress by more than this, so a header that claims more is wrong.
MAX_DEFLATE_RATIO = 1032
#: Bytes of one scan in a zip file, decompressed. RadarHD's have a few thousand.
MAX_ZIP_MEMBER = 1 << 24
#: Pixels of one scan. The largest, MulRan's, has 1.4 million.
MAX_PIXELS = 50_000_000
#: Pixels of a city's map mask.
MAX_MASK_PIXELS = 2_000_000_000
#: Bytes of a data set's JSON file, which is parsed whole.
MAX_JSON_BYTES = 1 << 32
#: Bytes of a map's YAML, which has seven lines, and brackets within brackets there. PyYAML is slow at both.
MAX_YAML_BYTES, MAX_YAML_DEPTH = 1 << 14, 20
#: No coordinate or time stamp is as large as this, and sums and squares of smaller ones do not overflow.
MAX_VALUE = 1e30
