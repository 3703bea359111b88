"""Learned sensor models. The only part of ogm that imports torch."""

from importlib.util import find_spec

if _lacking := [name for name in ("torch", "skorch", "safetensors") if find_spec(name) is None]:
    raise ModuleNotFoundError(
        f"Learned models need {', '.join(_lacking)}. Install ogm with its 'deep' extra: pip install '.[deep]'.",
        name="ogm.deep",
    )

from ogm.deep import losses
from ogm.deep.encoders import Cloud, Encoder, Points, Power, RadarMap
from ogm.deep.fusion import Fusion
from ogm.deep.heads import Evidence, Head, OpenSpace, Probit, Softmax
from ogm.deep.ism import DeepISM

__all__ = [
    "Cloud",
    "DeepISM",
    "Encoder",
    "Evidence",
    "Fusion",
    "Head",
    "OpenSpace",
    "Points",
    "Power",
    "Probit",
    "RadarMap",
    "Softmax",
    "losses",
]
