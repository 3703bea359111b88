"""Tensors and a JSON header in a safetensors file: the form of saved models and of checkpoints. No code is stored."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from ogm.core.errors import ModelFileError
from ogm.core.files import atomic

VERSION = 2


def write(path: Path, kind: str, header: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> None:
    """Write a file whole or not at all."""
    text = json.dumps({"kind": kind, "version": VERSION, **header}, default=lambda number: number.item())
    plain = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    content = safetensors.torch.save(plain, {"ogm": text})
    atomic.write_files({path: lambda stream: stream.write(content)}, ModelFileError)  # type: ignore[dict-item]


def read(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header and the tensors, on the CPU."""
    if not path.is_file():
        raise ModelFileError(f"{path}: no such file.")
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {}).get("ogm", "{}"))
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118 (it is no dict)
    except (safetensors.SafetensorError, OSError, ValueError, RecursionError) as error:
        raise ModelFileError(f"{path}: is no safetensors file, or is damaged: {error}") from error
    found = header.get("kind") if isinstance(header, dict) else None
    if found != kind:
        raise ModelFileError(
            f"{path}: holds {f'a {found}' if found else 'tensors from elsewhere'}, not a {kind} of ogm."
        )
    if header.get("version") not in range(1, VERSION + 1):
        raise ModelFileError(
            f"{path}: has format version {header.get('version')}; this ogm reads up to {VERSION}. Upgrade ogm."
        )
    return header, tensors


def under(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The tensors whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}
