"""Arrays as bytes: safetensors, compressed with Zstandard. Nothing is ever pickled."""

import threading

import numpy as np
import safetensors.numpy
import zstandard

from nswhittle.core.arrays import Arrays

ARMS_PER_CHUNK = 4096  # part of the stored format


class _Codecs(threading.local):
    """Making one takes longer than a small step's data does, and one serves a single thread."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self.decompressor = zstandard.ZstdDecompressor()


_codecs = _Codecs()


def compress(data: bytes | memoryview) -> bytes:
    return _codecs.compressor.compress(data)


def decompress(data: bytes) -> bytes:
    return _codecs.decompressor.decompress(data)


def pack(arrays: Arrays) -> bytes:
    return compress(safetensors.numpy.save({name: np.ascontiguousarray(array) for name, array in arrays.items()}))


def unpack(data: bytes) -> Arrays:
    return dict(safetensors.numpy.load(decompress(data)))


def chunks_of(position_count: int, start: int = 0) -> list[tuple[int, slice]]:
    """Each chunk's number and positions, from the chunk that holds position `start`."""
    numbers = range(start // ARMS_PER_CHUNK, -(-position_count // ARMS_PER_CHUNK))
    return [(number, slice(number * ARMS_PER_CHUNK, (number + 1) * ARMS_PER_CHUNK)) for number in numbers]
