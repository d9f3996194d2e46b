"""The board's flash: an image file that holds the file system of the real board, at its real size."""

import os
import sys

import vfs  # type: ignore[import-not-found]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Port: file system, mount point, bytes a block, blocks. A Pico has 1408 KiB and a pyboard v1.1 has 112 KiB.
_LAYOUTS = {"rp2": ("VfsLfs2", "/", 4096, 352), "stm32": ("VfsFat", "/flash", 512, 224)}
_IOCTL_BLOCK_COUNT = 4
_IOCTL_BLOCK_SIZE = 5


class Flash:
    """A block device. The image is formatted when it is empty, and never otherwise."""

    def __init__(self, path: str, port: str) -> None:
        kind, self._mount_point, self._block_bytes, self._blocks = _LAYOUTS[port]
        self._kind = getattr(vfs, kind)
        self._file = open(path, "r+b")  # noqa: SIM115 - open for the life of the board
        size = os.stat(path)[6]
        if size == 0:
            self._file.write(b"\xff" * (self._block_bytes * self._blocks))
            self._kind.mkfs(self)
        elif size != self._block_bytes * self._blocks:
            raise ValueError("%s is not the flash image of a virtual %s board" % (path, port))

    def mount(self) -> None:
        """Mount it in place of everything else, as a reset does. Files that were open are lost."""
        for _, mount_point in vfs.mount():
            vfs.umount(mount_point)
        vfs.mount(self._kind(self), self._mount_point)
        os.chdir(self._mount_point)
        sys.path[:] = ["", ".frozen", self._mount_point.rstrip("/") + "/lib"]

    def readblocks(self, block: int, buffer: "Any", offset: int = 0) -> None:
        self._file.seek(block * self._block_bytes + offset)
        self._file.readinto(buffer)

    def writeblocks(self, block: int, buffer: "Any", offset: int = 0) -> None:
        self._file.seek(block * self._block_bytes + offset)
        self._file.write(buffer)

    def ioctl(self, operation: int, argument: int) -> int:
        return {_IOCTL_BLOCK_COUNT: self._blocks, _IOCTL_BLOCK_SIZE: self._block_bytes}.get(operation, 0)
