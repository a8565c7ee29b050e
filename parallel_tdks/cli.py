"""The command `tdks`. Each subcommand imports what it needs, so that the others start quickly."""

import argparse
import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import InputError, Stopped, TdksError
from .parallel.machine import THREAD_VARIABLES, keep_freed_memory, node_memory, one_blas_thread
from .stopping import StopRequest
from .version import __version__

if TYPE_CHECKING:
    from .run.plan import Context

_MAX_RANKS = 1_000_000


def _seconds(text: str) -> float:
    """90, 90s, 30m, 12h, or SLURM's minutes:seconds, h:m:s and days-h:m:s."""
    seconds = 0.0
    if number := re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d)?", text.strip().lower()):
        seconds = float(number[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[(number[2] or "s")[0]]
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text.strip()):
        parts = [int(part) for part in clock[2].split(":")]
        units = (60, 1) if len(parts) == 2 and not clock[1] else (3600, 60, 1)
        seconds = 86400 * int(clock[1] or 0) + sum(
            p * u for p, u in zip(parts, units, strict=False)
        )
    if seconds <= 0:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time; write it like 90s, 30m, 12h or 1-12:00:00"
        )
    return seconds


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a part; write it like 2/8, counting from 1"
        )
    return int(match[1]), int(match[2])


def _ranks(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= _MAX_RANKS):
        raise argparse.ArgumentTypeError(f"{text!r} is not a rank count from 1 to {_MAX_RANKS}")
    return int(text)


def _bytes(text: str) -> float:
    """256GB, 256G, 1.5TB or 64GiB; a bare number is in GB."""
    match = re.fullmatch(r"(\d{1,12}\.?\d*)\s*(?:([mgt])(i?)b?)?", text.strip().lower())
    if match and float(match[1]):
        return float(match[1]) * (1024 if match[3] else 1000) ** (2 + "mgt".index(match[2] or "g"))
    raise argparse.ArgumentTypeError(f"{text!r} is not a memory size; write it like 256GB")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tdks", description="Real-time TDDFT in non-uniform light."
    )
    parser.add_argument("--version", action="version", version=f"parallel_tdks {__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    def command(
        action: Callable[[argparse.Namespace], None], about: str
    ) -> argparse.ArgumentParser:
        name = action.__name__.lstrip("_")
        sub = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        sub.set_defaults(action=action)
        return sub

    example = command(_example, "list the shipped inputs, or write one here")
    example.add_argument("name", nargs="?")
    example.add_argument("--overwrite", action="store_true", help="replace files that differ")

    check = command(_check, "validate an input and show its plan; compute nothing")
    check.add_argument("input", type=Path)
    check.add_argument(
        "--ranks", type=_ranks, metavar="N", help="plan for N ranks without starting them"
    )
    check.add_argument(
        "--ranks-per-node", type=_ranks, metavar="M", help="of the machine planned for"
    )
    check.add_argument("--node-memory", type=_bytes, metavar="SIZE", help="likewise, such as 256GB")

    run = command(_run, "run an input")
    run.add_argument("input", type=Path)
    run.add_argument(
        "--out", type=Path, metavar="DIR", help="output folder (default: NAME.out for NAME.toml)"
    )
    mode = run.add_mutually_exclusive_group()
    mode.add_argument(
        "--resume", action="store_true", help="continue or extend the run in DIR, if there is one"
    )
    mode.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
    run.add_argument(
        "--walltime",
        type=_seconds,
        metavar="TIME",
        help="stop with status 75 before this time is up",
    )
    run.add_argument(
        "--checkpoint-every", type=_seconds, default=900.0, metavar="TIME", help="default: 15m"
    )
    run.add_argument(
        "--part", type=_part, default=(1, 1), metavar="I/N", help="do every Nth point, from the Ith"
    )

    merge = command(_merge, "assemble a result from the finished points of other folders")
    merge.add_argument("input", type=Path)
    merge.add_argument("parts", type=Path, nargs="+", metavar="PART")
    merge.add_argument("--out", type=Path, metavar="DIR", required=True)
    merge.add_argument("--overwrite", action="store_true", help="replace the results in DIR")

    jobs = command(_jobs, "write the job templates for SLURM here")
    jobs.add_argument("name", nargs="?", help="by default, all")
    jobs.add_argument("--overwrite", action="store_true", help="replace files that differ")

    plot = command(_plot, "draw the figures of an output folder again")
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--format", type=str.lower, choices=("png", "pdf", "svg"), default="png")

    report = command(_report, "write one HTML page of an output folder, which works offline")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("--out", type=Path, metavar="FILE", help="default: DIR/report.html")

    pseudo = command(_pseudo, "write a built-in pseudopotential here, as ELEMENT.upf")
    pseudo.add_argument("element")
    pseudo.add_argument("--functional", default="pz", help="as system.functional")
    pseudo.add_argument(
        "--kind",
        type=str.lower,
        choices=("troullier-martins", "optimised", "hard", "tight"),
    )
    pseudo.add_argument("--overwrite", action="store_true", help="replace a file that differs")
    return parser


def _write_here(files: dict[str, bytes], overwrite: bool) -> None:
    try:
        for name, content in files.items():
            if Path(name).exists() and not overwrite and Path(name).read_bytes() != content:
                raise InputError(f"{name} exists and differs; move it away, or add --overwrite")
        for name, content in files.items():
            Path(name).write_bytes(content)
            print(f"wrote {name}")
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be written ({error.strerror}); go to another folder"
        ) from None


def _example(arguments: argparse.Namespace) -> None:
    from .run.console import format_rows
    from .run.examples import descriptions, example_files

    if arguments.name:
        _write_here(example_files(arguments.name), arguments.overwrite)
    else:
        print(format_rows(list(descriptions().items())))


def _jobs(arguments: argparse.Namespace) -> None:
    templates = {
        path.stem: path for path in sorted(Path(__file__).with_name("jobs").glob("*.slurm"))
    }
    names = [arguments.name.lower().removesuffix(".slurm")] if arguments.name else [*templates]
    if names[0] not in templates:
        raise InputError(f"there is no template {names[0]!r}; choose from {', '.join(templates)}")
    _write_here(
        {f"{name}.slurm": templates[name].read_bytes() for name in names}, arguments.overwrite
    )


def _pseudo(arguments: argparse.Namespace) -> None:
    from .atoms.built_in import built_in
    from .atoms.upf import format_upf
    from .functionals.names import checked_name

    symbol = arguments.element.capitalize()
    try:
        chosen = built_in(symbol, arguments.kind)
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        functional = checked_name(arguments.functional)
    except ValueError as error:
        raise InputError(f"--functional: {error}") from None
    functional = "pz" if functional == "lda" else functional
    text = format_upf(chosen.generate(functional), functional)
    _write_here({f"{symbol}.upf": text.encode()}, arguments.overwrite)


def _elsewhere(context: "Context", arguments: argparse.Namespace) -> tuple["Context", str]:
    """Return the context of the machine that the flags describe, and what is assumed of its
    nodes."""
    count = arguments.ranks or arguments.ranks_per_node or context.ranks
    memory = arguments.node_memory or node_memory()
    sharing = min(arguments.ranks_per_node or (count if arguments.node_memory else 0), count)
    context = replace(
        context, ranks=count, ranks_per_node=sharing, memory_per_rank=memory / (sharing or 1)
    )
    if sharing:
        return (
            context,
            f"{-(-count // sharing)} of {memory / 1e9:.3g} GB, with {sharing} ranks each",
        )
    return context, (
        f"not given, so each rank is granted the {memory / 1e9:.3g} GB of a node like this one; "
        "add --ranks-per-node and --node-memory"
    )


def _check(arguments: argparse.Namespace) -> None:
    from .parallel.world import all_ranks_or_none, world
    from .run.console import format_rows
    from .run.planning import Request, machine_context, make_plan
    from .run.remarks import Remarks

    ranks, assumed = world(), ""
    context = replace(machine_context(ranks), estimates_time=True)
    if arguments.ranks or arguments.ranks_per_node or arguments.node_memory:
        context, assumed = _elsewhere(context, arguments)
    with all_ranks_or_none(ranks), one_blas_thread():
        remarks = ranks.on_root(lambda: make_plan(Request(arguments.input), context).remarks)
    if assumed:
        remarks += Remarks.row("nodes", assumed)
    if ranks.is_root:
        print(f"{arguments.input} is valid\n{format_rows(remarks.rows)}")
        for warning in remarks.warnings:
            print(f"warning: {warning}")


def _run(arguments: argparse.Namespace) -> None:
    stop = StopRequest(arguments.walltime or float("inf"))
    with stop.listening():
        from .run.planning import Request
        from .run.runner import Options, run_request

        out = arguments.out or Path(arguments.input.stem + ".out")
        options = Options(
            out,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            echo=True,
            stop=stop,
            checkpoint_seconds=arguments.checkpoint_every,
            share=arguments.part,
        )
        run_request(Request(arguments.input), options)


def _merge(arguments: argparse.Namespace) -> None:
    from .run.planning import Request
    from .run.runner import Options, run_request

    options = Options(
        arguments.out, overwrite=arguments.overwrite, echo=True, merge=arguments.parts
    )
    run_request(Request(arguments.input), options)


def _plot(arguments: argparse.Namespace) -> None:
    from .run.output import draw_figures
    from .run.results import load_results

    folder = arguments.folder.parent if arguments.folder.is_file() else arguments.folder
    for path in draw_figures(folder, load_results(arguments.folder), arguments.format):
        print(f"wrote {path}")


def _report(arguments: argparse.Namespace) -> None:
    from .output.report import write_report
    from .run.results import load_results

    folder, out = (
        arguments.folder.parent if arguments.folder.is_file() else arguments.folder,
        arguments.out,
    )
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} must name an HTML file, such as report.html")
    result = load_results(arguments.folder)
    if _is_first_rank():
        print(f"wrote {write_report(result, folder, out)}")


def _is_first_rank() -> bool:
    names = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    if not any(name in os.environ for name in THREAD_VARIABLES):
        # Before NumPy loads, or every rank of a node would start a thread for every core.
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    if argv is None:  # As a process of its own, it need not search the imports for cycles.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        keep_freed_memory()
    arguments = _parser().parse_args(argv)
    try:
        arguments.action(arguments)
    except TdksError as error:
        if _is_first_rank():
            stopped = f"stopped: {error}; continue with --resume"
            print(stopped if isinstance(error, Stopped) else f"error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    return 0
