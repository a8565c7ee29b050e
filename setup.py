"""The C extensions, which pyproject.toml can hold only together with the metadata."""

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


SHARED = Path("parallel_tdks/kernels/c")


def kernels(folder: Path) -> Extension:
    """Any package's c/kernels.h, compiled once for each instruction set."""
    return Extension(
        ".".join([*folder.parent.parts, "_kernels"]),
        sources=sorted(map(str, SHARED.glob("variants/*.c"))),
        include_dirs=[str(folder), str(SHARED)],
        depends=sorted(map(str, [*Path(*folder.parts[:2]).rglob("*.h"), *SHARED.glob("*.h")])),
        # No -march: each source names its own instruction set, and one is chosen at run time.
        extra_compile_args=[
            "-O3",
            "-ffp-contract=fast",
            "-fno-math-errno",
            "-fno-trapping-math",
            "-fno-wrapv",
            "-g0",
        ],
        libraries=["m"],
        py_limited_api=True,
    )


def plain(source: str) -> Extension:
    package, name = Path(source).parent.parent, Path(source).stem
    return Extension(".".join([*package.parts, f"_{name}"]), [source], py_limited_api=True)


small = [plain(f"{SHARED}/processor.c"), plain("parallel_tdks/parallel/c/fence.c")]
headers = sorted(Path("parallel_tdks").rglob("c/kernels.h"))
setup(
    ext_modules=[*small, *(kernels(header.parent) for header in headers)],
    cmdclass={"build_ext": ParallelBuild},
)
