"""The files of an array's photon maps, for other programs."""

from ...output.exports import map_files as exports

__all__ = ["exports"]
