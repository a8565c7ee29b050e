"""One HTML file that shows a result, and needs no network."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...run.atomic import write_text
from ...run.figures import drawings_of, png_of
from ...run.folder import LOG, add_output, refuse_taken
from ...run.ownership import SIGNATURE
from ...run.results import Result
from ...version import __version__
from .viewer import viewer_data

REPORT = "report.html"
_OPEN_FIGURES, _LISTED = 12, 12
_LATER = ("levels", "density", "mode_")  # the beginnings of the names of figures that come last
_MOST_LOG_BYTES = 200_000


def _text(value: Any) -> str:
    """Return a value as an input file would have it."""
    if isinstance(value, dict):
        pairs = (f"{key} = {_text(item)}" for key, item in value.items() if item is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        shown = [*map(_text, value[:_LISTED])]
        return f"[{', '.join(shown)}{f', … {len(value):,} in all' * (len(value) > _LISTED)}]"
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _settings(settings: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for table, content in settings.items():
        if isinstance(content, dict):
            yield from ((f"{table}.{key}", value) for key, value in content.items())
        elif isinstance(content, list):
            yield from ((f"{table}[{n}]", value) for n, value in enumerate(content, 1))
        else:
            yield table, content


def _table(rows: Iterator[tuple[str, Any]]) -> str:
    cells = (
        f"<tr><th>{escape(key)}</th><td>{escape(_text(value))}</td></tr>"
        for key, value in rows
        if value not in (None, [], {})
    )
    return f"<table>{''.join(cells)}</table>"


def _section(title: str, body: str) -> str:
    return f'<section id="{title.lower()}"><h2>{title}</h2>{body}</section>' * bool(body)


def _figures(result: Result, folder: Path) -> str:
    """Those that the run has drawn are taken as they are."""
    shown = []
    drawings = sorted(drawings_of(result).items(), key=lambda item: item[0].startswith(_LATER))
    for name, draw in drawings:
        saved = folder / f"{name}.png"
        picture = b64encode(
            saved.read_bytes() if saved.is_file() else png_of(draw, result)
        ).decode()
        image = f'<img alt="{escape(name)}" src="data:image/png;base64,{picture}">'
        shown.append(f"<figure>{image}<figcaption>{escape(name)}.png</figcaption></figure>")
    first, rest = ("".join(part) for part in (shown[:_OPEN_FIGURES], shown[_OPEN_FIGURES:]))
    more = f'<summary>{len(shown) - _OPEN_FIGURES} more</summary><div class="figures">{rest}</div>'
    return f'<div class="figures">{first}</div>' * bool(
        first
    ) + f"<details>{more}</details>" * bool(rest)


def _log(folder: Path) -> str:
    if not (path := folder / LOG).is_file():
        return ""
    text = path.read_bytes()[-_MOST_LOG_BYTES:].decode(errors="replace")
    return f"<details><summary>The end of {LOG}</summary><pre>{escape(text)}</pre></details>"


def page(result: Result, folder: Path) -> str:
    style, script, markup = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("page.css", "viewer.js", "viewer.html")
    )
    viewer = ""
    if data := viewer_data(result):  # No "<" may end the element that holds it.
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        viewer = f'{markup}<script type="application/json" id="data">{text}</script>'
        viewer += f"<script>{script}</script>"
    warnings = [*result.summary.get("warnings", [])]
    if (status := result.summary.get("status", "done")) != "done":
        warnings.insert(0, f"This run has not finished: its status is {status!r}.")
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    hidden = ("task", "warnings")
    sections = {
        "Warnings": f"<ul>{items}</ul>" * bool(items),
        "Map": viewer,
        "Figures": _figures(result, folder),
        "Results": _table((k, v) for k, v in result.summary.items() if k not in hidden),
        "Settings": _table(_settings(result.input)),
        "Log": _log(folder),
    }
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections if sections[name])
    digest = b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    name = folder.resolve().name.encode(errors="replace").decode()
    title = escape(f"{name}: {result.summary.get('task')}")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>'
        f"<body><h1>{title}</h1><nav>{links}</nav>"
        + "".join(map(_section, sections, sections.values()))
        + f"<footer>{SIGNATURE} {__version__}</footer></body></html>\n"
    )


def write_report(result: Result, folder: Path, path: Path | None = None) -> Path:
    """The next run in the folder removes its report, which would then be out of date."""
    if not path:
        refuse_taken(folder, [REPORT])
    write_text(path := path or folder / REPORT, page(result, folder))
    if path == folder / REPORT:
        add_output(folder, REPORT)
    return path
