"""A road that winds, and what is built along it."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.sim.body import Body
from ogm.sim.places.site import Site

_PIECE = 8.0  # The road is built of straight pieces of this length.
_MARGIN = 220.0  # It goes on this far before the start and after the end of the drive.


class Road:
    """The centre line, by distance along it. Its two waves each have at least this radius and one of these lengths."""

    def __init__(
        self, site: Site, length: float, radius: float = 1100, bends: tuple[float, float] = (100, 400)
    ) -> None:
        self.site, self.radius = site, radius
        self.along = np.arange(-_MARGIN, length + _MARGIN)
        waves = [
            site.between(0, 1 / radius) * np.sin(self.along / site.between(*bends) + site.between(0, math.tau))
            for _ in range(2)
        ]
        self.yaw = np.cumsum(sum(waves)) + site.between(-0.4, 0.4)
        self.points = np.cumsum(np.exp(1j * self.yaw))
        self.points -= self.points[int(_MARGIN)]

    def places(self, along: ArrayLike, left: ArrayLike) -> NDArray[np.float64]:
        """The (x, y) at so many metres along the road and to its left. Past its ends it runs straight on."""
        on_road = np.clip(along, self.along[0], self.along[-1])
        heading = np.exp(1j * np.interp(on_road, self.along, self.yaw))
        places = np.interp(on_road, self.along, self.points) + heading * (along - on_road + 1j * np.asarray(left))
        return np.stack([places.real, places.imag], axis=-1)

    def verge(self, along: float, left: float) -> Site:
        """A frame with x along the road and y away from it."""
        yaw = float(np.interp(along, self.along, self.yaw))
        x, y = self.places(along, left).tolist()
        return self.site.at(x, y, yaw if left > 0 else yaw + math.pi)

    def line(self, kind: str, span: tuple[float, float], left: float, **size: float) -> None:
        """Add a band of pieces that follows the road."""
        ends = self.places(np.linspace(*span, math.ceil((span[1] - span[0]) / _PIECE) + 1), left)
        # Wide pieces overlap, or they would leave wedges open on the outside of a bend.
        extra = np.diff(ends, axis=0) * (2.2 / self.radius) * size.get("width", 0)
        for start, end in zip((ends[:-1] - extra).tolist(), (ends[1:] + extra).tolist(), strict=True):
            self.site.bodies.append(Body.between(kind, start, end, **size))

    def guardrail(self, span: tuple[float, float], left: float) -> None:
        """Add a rail and its posts."""
        self.line("guardrail", span, left)
        for x, y in self.places(np.arange(*span, 4.0), left).tolist():
            self.site.put("pole", x, y, size=(0.14, 0.14, 0.75))
