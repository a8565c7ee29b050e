"""The C extension. setuptools reads it from pyproject.toml only when the metadata is there too."""

from pathlib import Path

from setuptools import Extension, setup

folder = Path("parallel_tdks/grid/c")
kernels = Extension(
    "parallel_tdks.grid._kernels",
    sources=sorted(map(str, folder.glob("*.c"))),
    depends=sorted(map(str, folder.glob("*.h"))),
    # No -march: each source names its own instruction set, and one is chosen at run time.
    extra_compile_args=["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-wrapv", "-g0"],
    libraries=["m"],
    py_limited_api=True,
)
setup(ext_modules=[kernels])
