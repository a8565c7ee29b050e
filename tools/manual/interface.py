"""The Python interface, from its signatures and docstrings."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import parallel_tdks as tdks

_HEAD = """# The Python interface

`make docs` writes this page from the docstrings. These names are the whole public interface, and
keep working in later releases. The examples begin with `import ase.build` and
`import parallel_tdks as tdks`.
"""


def _signature(name: str, thing: Any) -> str:
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return f"class {name}({thing.__base__.__name__})"
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self"
    ]
    return f"{'class ' if inspect.isclass(thing) else ''}{name}({', '.join(map(str, parameters))})"


def _sections(thing: Any) -> Iterator[str]:
    """The docstrings have NumPy's layout."""
    text, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    yield text.strip()
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        if title == "Examples":
            yield "```pycon\n" + re.sub(r" +# doctest:.*", "", body.strip()) + "\n```"
            continue
        entries = re.findall(r"^(\S.*)\n?((?: .*\n?)*)", body, flags=re.MULTILINE)
        rows = (f"| `{head}` | {' '.join(words.split())} |" for head, words in entries)
        yield "\n".join([f"| {title} | |", "|---|---|", *rows])


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_function = inspect.isfunction(member)
        if (
            not name.startswith("_")
            and (is_function or isinstance(member, property))
            and member.__doc__
        ):
            words = " ".join(inspect.getdoc(member).split())
            yield f"| `{_signature(name, member) if is_function else name}` | {words} |"


def markdown() -> str:
    blocks = [_HEAD.strip()]
    names = (name for name in tdks.__all__ if not name.startswith("_"))
    for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(tdks, name)
        blocks += [f"## {name}", f"```text\n{_signature(name, thing)}\n```", *_sections(thing)]
        if inspect.isclass(thing) and (members := [*_members(thing)]):
            blocks.append("\n".join(["| Members | |", "|---|---|", *members]))
    return "\n\n".join(blocks) + "\n"
