"""A check on the one part of a file's header that has no checksum: the global heap, where `format` is kept.

HDF5 steps through the heap by the sizes stored in it. On a step of zero it loops for ever, deaf to signals.
"""

import struct

_SIGNATURE = b"GCOL\x01\0\0\0"
_OBJECT = struct.Struct("<H6xQ")
"""Index and size of an object. The heap's own header is as long, and also ends in a size."""
_HEAD_BYTES = 1 << 15
"""We write `format` first, so its heap is near the start."""


def has_broken_heap(path: str) -> bool:
    """Whether a walk through the first heap of an HDF5 file stalls, or leaves the heap."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    start = head.find(_SIGNATURE, 0, len(head) - _OBJECT.size)
    if start < 0:
        return False
    end = start + _OBJECT.unpack_from(head, start)[1]
    position = start + _OBJECT.size
    while position + _OBJECT.size <= min(end, len(head)):
        index, size = _OBJECT.unpack_from(head, position)
        # Object 0 is the free space, whose size includes its header. The others are padded to 8 bytes.
        step = _OBJECT.size + (size + 7) // 8 * 8 if index else size
        if step == 0 or position + step > end:
            return True
        position += step
    return False
