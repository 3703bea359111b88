"""How large the things in a file may be. Each limit lies well above real recordings, and is checked before allocating."""

#: Points in one scan. A lidar's sweep has up to half a million, a surveying scanner's station some tens of millions.
MAX_POINTS = 50_000_000
