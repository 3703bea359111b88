"""RadarHD: pairs of polar images from a single-chip radar and a lidar, in folders or in zip files."""

import math
import re
import struct
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_ZIP_MEMBER
from ogm.core.pose import IDENTITY
from ogm.core.radar_image import RadarImage
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.io.channels import LIDAR, NO_POSES, RADAR_IMAGE, Channel, merged, summarised
from ogm.io.images import read_grey
from ogm.io.summary import Names, Summary, select

_NAME = re.compile(r"([RL])_(\d{1,9})_(\d{1,9})\.(?i:png)")
_SPLITS = ("train", "test")
_FRAME_RATE = 20.0
_RANGE_MAX, _N_RANGES = 10.8, 256
_N_AZIMUTHS = {"radar": 64, "lidar": 512}
#: The radar's columns from -70 to 70 degrees. The publisher blanked the others.
_SEEN = slice(8, 57)
#: The 255 counts span the magnitudes from 5 % of a frame's peak up to that peak.
_DB_PER_COUNT = np.float32(20 * math.log10(1 / 0.05) / 255)


class _Member(NamedTuple):
    """Where a file lies in a zip. Reading by this needs neither the zip's index nor a handle that forks would share."""

    offset: int
    size: int
    deflated: bool
    crc: int


@dataclass
class _Images(Channel):
    members: list[_Member | None]

    def load(self, index: int) -> RadarImage | Scan:
        file, member, time = self.file(index), self.members[index], self.times[index]
        pixels = read_grey(file, member and _unzipped(self.folder, file, member))
        if pixels.shape != (shape := (_N_RANGES, _N_AZIMUTHS[self.sensor])):
            raise RecordingError(f"{file}: has shape {pixels.shape}, but RadarHD's {self.sensor} images have {shape}.")
        # The first row holds the ranges up to zero, that is, nothing.
        counts, ranges = pixels[1:].T, _centres(0, _RANGE_MAX, _N_RANGES)[1:]
        azimuths = _centres(-math.pi / 2, math.pi / 2, len(counts))
        if self.sensor == "radar":
            power = counts[_SEEN] * _DB_PER_COUNT
            return RadarImage(
                power,
                azimuths[_SEEN],
                ranges,
                None,
                time,
                sensor="radar",
                drive=self.drive,
                scale="db",
                mounting=IDENTITY,
            )
        beam, cell = np.nonzero(counts)
        return Scan(
            np.column_stack([np.cos(azimuths), np.sin(azimuths)])[beam] * ranges[cell, None],
            None,
            time,
            sensor="lidar",
            drive=self.drive,
            intensity=counts[beam, cell],
            range_max=_RANGE_MAX,
            field_of_view=(-math.pi / 2, math.pi / 2),
            kind="lidar",
            mounting=IDENTITY,
        )


def sniff(path: Path) -> bool:
    try:
        return any(_NAME.fullmatch(PurePosixPath(name).name) for _, name, _ in islice(_contents(path, None), 50))
    except RecordingError:
        return any(re.fullmatch(r"traj_\d+\.zip", file.name) for file in _archives(path))


def read(path: Path, damage: Damage, *, sensor: Names = None, drive: Names = None) -> Recording:
    return merged(path, damage, _channels(path, drive, damage), sensor, [NO_POSES])


def describe(path: Path, *, drive: Names = None) -> Summary:
    damage = Damage(path)
    return summarised("RadarHD", damage, _channels(path, drive, damage), None)


def _centres(low: float, high: float, n: int) -> NDArray[np.float64]:
    """The publisher put each value at the next of n grid points at or above it, so those are the bins' upper edges."""
    edges, step = np.linspace(low, high, n, retstep=True)
    return edges - step / 2


def _channels(path: Path, drive: Names, damage: Damage) -> list[Channel]:
    found: dict[tuple[str, int, str], dict[int, tuple[Path, str, _Member | None]]] = defaultdict(dict)
    for holder, name, member in _contents(path, damage):
        if parts := _NAME.fullmatch(name.rpartition("/")[2]):
            near = [*holder.absolute().parts[-2:], *name.split("/")]
            split = next((part for part in reversed(near) if part in _SPLITS), "traj")
            frames = found[split, int(parts[2]), "radar" if parts[1] == "R" else "lidar"]
            # A zip that was extracted beside itself holds the same frames again.
            if not frames or next(iter(frames.values()))[0] == holder:
                frames[int(parts[3])] = holder, name, member
    channels: list[Channel] = []
    for split, number, sensor in sorted(found, key=lambda key: (key[0] == "test", key[1], key[2] == "lidar")):
        frames = dict(sorted(found[split, number, sensor].items()))
        holders, names, members = map(list, zip(*frames.values(), strict=True))
        times, kind = np.array(list(frames)) / _FRAME_RATE, RADAR_IMAGE if sensor == "radar" else LIDAR
        channels.append(_Images(f"{split}_{number}", sensor, kind, times, names, holders[0], members))
    return _of_drives(path, channels, drive)


def _of_drives(path: Path, channels: list[Channel], drive: Names) -> list[Channel]:
    """The names train and test stand for all drives of that split."""
    drives = list(dict.fromkeys(channel.drive for channel in channels))
    splits = [split for split in _SPLITS if any(name.startswith(split) for name in drives)]
    names = select(path, "drive", drive, splits + drives, drives)
    chosen = {id(one): one for name in names for one in channels if name in (one.drive, one.drive.partition("_")[0])}
    return list(chosen.values())


def _folders(path: Path) -> list[Path]:
    roots = (path, path / "dataset_5")
    return [folder for root in roots for folder in (root, *(root / split for split in _SPLITS)) if folder.is_dir()]


def _archives(path: Path) -> list[Path]:
    if path.is_dir():
        return [file for folder in _folders(path) for file in sorted(folder.glob("traj_*.zip"))]
    with path.open("rb") as file:
        return [path] if file.read(4) == b"PK\x03\x04" else []


def _contents(path: Path, damage: Damage | None) -> Iterator[tuple[Path, str, _Member | None]]:
    """Each file that may be a frame: its folder or zip, its name there, and its place if zipped."""
    for folder in _folders(path):
        for holder in (folder / "radar", folder / "lidar", folder):
            yield from ((holder, file.name, None) for file in holder.glob("[RL]_*"))
    for archive in (archives := _archives(path)):
        try:
            with zipfile.ZipFile(archive) as opened:
                entries = opened.infolist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            fault = f"{archive}: is cut off or not a zip file. Fetch it again."
            if damage is None or len(archives) == 1:
                raise RecordingError(fault) from error
            damage.add("damaged archives left out", fault)
            continue
        for entry in entries:
            deflated = entry.compress_type == zipfile.ZIP_DEFLATED
            yield archive, entry.filename, _Member(entry.header_offset, entry.compress_size, deflated, entry.CRC)


def _unzipped(archive: Path, file: Path, member: _Member) -> bytes:
    try:
        with archive.open("rb") as stream:
            stream.seek(member.offset)
            stream.seek(sum(struct.unpack("<26xHH", stream.read(30))), 1)  # Past the name and the extra field.
            content = stream.read(min(member.size, MAX_ZIP_MEMBER))
        if member.deflated:
            content = zlib.decompressobj(-zlib.MAX_WBITS).decompress(content, MAX_ZIP_MEMBER)
        if len(content) == MAX_ZIP_MEMBER:
            raise RecordingError(f"{file}: decompresses to {MAX_ZIP_MEMBER:,} bytes or more, the limit for a scan.")
        if zlib.crc32(content) == member.crc:
            return content
    except (struct.error, zlib.error):
        pass
    raise RecordingError(f"{file}: is damaged, or compressed in an unusual way. Unzip the archive, or fetch it again.")
