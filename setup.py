"""The C extensions and the description, which setup.cfg cannot hold."""

import re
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


def description() -> str:
    """The README. An index of packages cannot follow a link within the checkout, so each leads to
    the repository that it was cloned from, or becomes plain text where there is none."""
    config = Path(".git/config")
    remotes = config.read_text(encoding="utf-8") if config.is_file() else ""
    origin = re.search(
        r'"origin"\]\s+url = \S*github\.com[:/]([\w.-]+/[\w.-]+?)(?:\.git)?\s', remotes
    )

    def absolute(link: re.Match[str]) -> str:
        is_image, words, target = link.groups()
        if not origin:
            return "" if is_image else words
        base = f"https://github.com/{origin[1]}/{'raw' if is_image else 'blob'}/HEAD"
        return f"{is_image}[{words}]({base}/{target if target[0] != '#' else 'README.md' + target})"

    text = Path("README.md").read_text(encoding="utf-8")
    return re.sub(r"(!?)\[([^\]]*)\]\((?!\w+:)([^)]+)\)", absolute, text)


small = [plain(f"{SHARED}/processor.c"), plain("parallel_tdks/parallel/c/fence.c")]
headers = sorted(Path("parallel_tdks").rglob("c/kernels.h"))
setup(
    ext_modules=[*small, *(kernels(header.parent) for header in headers)],
    long_description=description(),
    cmdclass={"build_ext": ParallelBuild},
)
