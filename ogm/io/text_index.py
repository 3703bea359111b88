"""Coming back to known places in a text file, plain or compressed."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import Any

from ogm.core.errors import RecordingError
from ogm.core.files.compression import CutOffError, is_compressed, open_decompressed
from ogm.core.files.text import Span, codec_of, decode

_CHUNK = 1 << 20


class TextIndex:
    """Gives the text at places that `lines_with_spans` found. It pickles, and keeps no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute = path.absolute()
        self._compressed = is_compressed(path)
        with self._open() as stream:
            self._codec, _ = codec_of(stream.peek(64))
        self._copy: mmap.mmap | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_copy": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_compressed" if name == "_packed" else name: value for name, value in state.items()})

    def each(self, spans: Iterable[Span]) -> Iterator[str]:
        """The texts at `spans`, in one pass for as long as they ascend."""
        with self._open() as stream:
            reached, last, text = 0, None, ""
            for span in spans:
                offset, size = span
                if span == last:
                    pass
                elif not self._compressed:
                    stream.seek(offset)
                    text = decode(stream.read(size), self._codec)
                elif self._copy or offset < reached:
                    text = self.at(span)
                else:
                    for start in range(reached, offset, _CHUNK):
                        stream.read(min(_CHUNK, offset - start))
                    text, reached = decode(stream.read(size), self._codec), offset + size
                last = span
                yield text

    def at(self, span: Span) -> str:
        """One text. A compressed file cannot seek, so the first call decompresses it to a temporary file."""
        if not self._compressed:
            [text] = self.each([span])
            return text
        if self._copy is None:
            with self._open() as stream, tempfile.TemporaryFile() as copy:
                with suppress(CutOffError):  # It was reported on opening.
                    copy.writelines(iter(lambda: stream.read1(_CHUNK), b""))
                copy.flush()
                self._copy = mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
        return decode(self._copy[span[0] : sum(span)], self._codec)

    @contextmanager
    def _open(self) -> Iterator[BufferedReader]:
        try:
            with open_decompressed(self._absolute) as stream:
                yield stream
        except OSError as error:
            raise RecordingError(f"{self.path}: cannot be read: {error.strerror}.") from error
