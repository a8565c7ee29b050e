"""The C extension. setuptools reads it from pyproject.toml only when the metadata is there too."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class ParallelBuild(build_ext):
    """setuptools compiles the sources of one extension in turn, and each variant takes long."""

    def build_extensions(self) -> None:
        compile_in_turn = self.compiler.compile

        def compile_at_once(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor() as pool:
                return list(pool.map(lambda name: compile_in_turn([name], **options)[0], sources))

        self.compiler.compile = compile_at_once
        super().build_extensions()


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
setup(ext_modules=[kernels], cmdclass={"build_ext": ParallelBuild})
