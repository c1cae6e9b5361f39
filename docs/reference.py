"""Write docs/reference.md from the NumPy-style docstrings of the public names: `make reference`."""

import dataclasses
import enum
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import crossfix
import estimation

PAGE = Path(__file__).with_suffix(".md")
_HEADING = """# Python reference

`make reference` writes this page from the docstrings. [Python](python.md) has worked examples, and the
[glossary](glossary.md) explains the terms."""
_LISTS = {"Parameters", "Returns", "Yields", "Raises", "Attributes"}


def public_things() -> Iterator[tuple[str, Any]]:
    """Each public name, and after a class the methods and properties that it documents."""
    for module in (crossfix, estimation):
        for name in sorted(module.__all__, key=str.lower):
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}", thing
            # The classes of `crossfix` list their public attributes, and the rest is machinery.
            if module is estimation and inspect.isclass(thing):
                for member, found in inspect.getmembers(thing, _function):
                    ours = str(getattr(_function(found), "__module__", "")).startswith("estimation.")
                    if ours and _function(found).__doc__ and not member.startswith("_"):
                        yield f"{module.__name__}.{name}.{member}", found


def _function(member: Any) -> Any:
    """The function behind a method or a property, or None."""
    found = getattr(member, "fget", None) or getattr(member, "func", member)
    return found if inspect.isroutine(found) else None


def sections(thing: Any) -> dict[str, str]:
    """A docstring's sections by title. The text before the first has the title ""."""
    described = _function(thing) or (thing if inspect.isclass(thing) else None)
    text = (inspect.getdoc(described) or "") if described else ""
    if dataclasses.is_dataclass(thing) and text.startswith(f"{getattr(thing, '__name__', '')}("):
        text = ""  # Python wrote it.
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)]
    return {title: body.strip("\n") for title, body in zip(parts[::2], parts[1::2], strict=True)}


def entries(section: str) -> list[tuple[str, str, str]]:
    """The name, type and description of each entry in a section such as Parameters."""
    found = re.findall(r"^(\S.*?)(?: : (.*))?$((?:\n(?: .*)?$)*)", section, flags=re.MULTILINE)
    return [(name, sort, " ".join(text.split())) for name, sort, text in found]


def _usage(name: str, thing: Any) -> str:
    if inspect.isclass(thing) and issubclass(thing, enum.Enum):
        return f"{name}: {', '.join(thing.__members__)}"
    if not callable(thing):
        return name if _function(thing) else f"{name} = {thing!r}"
    if inspect.isclass(thing) and "Parameters" not in sections(thing):
        return f"class {name}"
    bare = [
        each.replace(annotation=each.empty, default=_shown(each.default))
        for each in inspect.signature(thing).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    call = name + str(inspect.Signature(bare)).replace("Ellipsis", "...")
    return textwrap.fill(call, 100, subsequent_indent="    ")


def _shown(default: Any) -> Any:
    """Only plain defaults are written out: others may show an address, which differs from run to run."""
    plain = default is inspect.Parameter.empty or isinstance(default, int | float | str | tuple | None)
    return default if plain else ...


def _markdown(title: str, body: str) -> str:
    if title in _LISTS:
        return "\n".join(
            f"- `{name}`" + (f" ({sort})" if sort else "") + (f": {text}" if text else "")
            for name, sort, text in entries(body)
        )
    body = re.sub(r"^\.\. \[(\w+)\]", r"- [\1]", body, flags=re.MULTILINE)
    return re.sub(r"^>>> .*(\n.+)*", "```pycon\n\\g<0>\n```", body, flags=re.MULTILINE)


def page() -> str:
    blocks = [_HEADING]
    for name, thing in public_things():
        short = name.partition(".")[2]
        blocks += [f"### {short}" if "." in short else f"## {name}", f"```\n{_usage(short, thing)}\n```"]
        for title, body in sections(thing).items():
            blocks += [f"**{title}**" if title else "", _markdown(title, body)]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
