"""How fast all nodes together can write, which decides when a run must stop."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..parallel.communicator import Communicator
from ..stopping import LEAST_TIMED, StopRequest
from .atomic import writing_hdf5

_MOST_OF_A_NODE = 256e6


def measure_disk(stop: StopRequest, size: float, folder: Path, ranks: Communicator) -> None:
    """Measure the disk's speed for checkpoints of this size.

    It refuses a walltime that they would fill.
    """
    if stop.walltime == float("inf") or size < 3 * LEAST_TIMED:
        return
    nodes, path = len(set(ranks.nodes)), folder / f".speed{ranks.rank}.partial"
    pieces = int(np.clip(size / nodes / 20, LEAST_TIMED, _MOST_OF_A_NODE) / 1e6)
    piece = np.arange(125_000.0)

    def write() -> None:
        with writing_hdf5(path, "trial") as file:
            table = file.create_dataset(
                "trial", (pieces, len(piece)), float, chunks=(1, len(piece)), fletcher32=True
            )
            for n in range(pieces):
                table[n] = piece
        path.unlink()

    with stop.writing(1e6 * pieces * nodes):
        ranks.together(write if ranks.node().is_root else lambda: None)
    stop.write_speed = ranks.broadcast(stop.write_speed)
    if (seconds := stop.seconds_to_write(size)) > max(ranks.broadcast(stop.walltime) / 2, 60):
        raise InputError(
            f"--walltime: a checkpoint of {size / 1e9:.3g} GB needs a reserve of {seconds:.0f} s "
            f"at the {stop.write_speed / 1e9:.2g} GB/s measured in {folder}; allow twice that, or "
            "use more nodes or a faster disk"
        )
