"""Write the pages of the manual that are made from the code.

Usage: python tools/docs.py
       [mpiexec -n N] python tools/docs.py EXAMPLE ...      (runs these, for their pictures)
"""

import sys
from functools import partial
from pathlib import Path

from manual import gallery, interface, keys

DOCS = Path(__file__).parents[1] / "docs"


def pages() -> dict[Path, str]:
    return {
        DOCS / "gallery.md": gallery.markdown(DOCS),
        DOCS / "reference/keys.md": keys.markdown(DOCS),
        DOCS / "reference/python.md": interface.markdown(),
    }


def write_pages() -> None:
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")


def main(examples: list[str]) -> None:
    from validation.common import run_example

    from parallel_tdks.parallel.world import world

    for name in examples:
        world().on_root(partial(gallery.save_picture, name, run_example(name), DOCS))
    world().on_root(write_pages)


if __name__ == "__main__":
    main(sys.argv[1:])
