"""Depth images (REP 118) as clouds."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ogm.core.errors import OgmError
from ogm.io.ros.messages import Columns

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
#: Images of other things have the same encodings.
_NOT_DEPTH = re.compile(r"infra|(?<![a-z])ir(?![a-z])|thermal|confidence|disparity|amplitude|intensity|label|segment")


def is_depth(topic: str, encoding: str) -> bool:
    """Whether an image holds depths. Only a name tells them from 16-bit grey."""
    named = "depth" in topic.lower()
    return encoding in _ENCODINGS and (named or encoding != "mono16") and not _NOT_DEPTH.search(topic.lower())


@dataclass(frozen=True)
class Camera:
    """A pinhole, with its focal lengths and centre as shares of the image's width and height."""

    focal: tuple[float, float]
    #: From the image's corner, which lies half a pixel before the first pixel's middle.
    centre: tuple[float, float]
    #: Metres for each count of a 16-bit image.
    unit: float = 0.001

    @classmethod
    def of(cls, info: Any) -> Self:
        """The camera that a CameraInfo describes. An image that was scaled down since then fits it too."""
        # P is that of the rectified image, which depths are. Some drivers fill in only K.
        k, p = (getattr(info, name if hasattr(info, name) else name.upper()) for name in "kp")
        fx, cx, fy, cy = (p[i] for i in (0, 2, 5, 6)) if p[0] > 0 else (k[i] for i in (0, 2, 4, 5))
        roi, width, height = info.roi, info.width, info.height
        if roi.width and roi.height:
            cx, cy, width, height = cx - roi.x_offset, cy - roi.y_offset, roi.width, roi.height
        if not (1e-3 < fx < 1e9 and 1e-3 < fy < 1e9 and abs(cx) < 1e9 and abs(cy) < 1e9 and width and height):
            raise OgmError("is that of a camera that was never calibrated.")
        return cls((float(fx) / width, float(fy) / height), (float(cx + 0.5) / width, float(cy + 0.5) / height))

    def columns(self, image: Any, byte_order: str | None = None) -> Columns:
        """The pixels that hold a depth, as points with x right, y down and z forward."""
        if image.encoding not in _ENCODINGS:
            raise OgmError(f"has the encoding {image.encoding!r}, but depths are one of: {', '.join(_ENCODINGS)}.")
        big = image.is_bigendian if byte_order is None else byte_order == "big"
        dtype, height, width = np.dtype("<>"[bool(big)] + _ENCODINGS[image.encoding]), image.height, image.width
        step = max(image.step, width * dtype.itemsize)
        if not height * width or len(image.data) < height * step:
            raise OgmError(f"{height} x {width} pixels need {height * step} bytes, but it holds {len(image.data)}.")
        pixels = np.ndarray((height, width), dtype, image.data, 0, (step, dtype.itemsize))
        with np.errstate(invalid="ignore"):
            rows, columns = np.nonzero((pixels > 0) & (pixels < (np.inf if dtype.kind == "f" else 65535)))
        z = pixels[rows, columns].astype(np.float64) * (1 if dtype.kind == "f" else self.unit)
        x = ((np.arange(width) + 0.5) / width - self.centre[0]) / self.focal[0]
        y = ((np.arange(height) + 0.5) / height - self.centre[1]) / self.focal[1]
        return {"x": x[columns] * z, "y": y[rows] * z, "z": z}
