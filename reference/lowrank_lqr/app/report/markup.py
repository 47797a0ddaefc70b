"""The pieces of a page. Every function escapes the text that it is given.

Jinja2 would not shorten this: each short function would become a macro and a wrapper for the
Python that composes pages, while the style and the rules for nested values would stay as they are.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NewType

from lowrank_lqr.diagnostics import Diagnostic, Severity, advice

Html = NewType("Html", str)
"""Markup that is safe to embed as it is."""

NOTHING = Html("")

_LOOKS = {Severity.NOTE: "passed", Severity.WARNING: "open", Severity.FAILURE: "failed"}
_LONGEST_LIST, _LONGEST_FACT = 60, 16

_STYLE = """
:root { color-scheme: light; font: 16px/1.5 system-ui, sans-serif; color: #1c2430; }
body { margin: 0 auto; padding: 1rem; max-width: 58rem; overflow-wrap: break-word; }
body.wide { max-width: 78rem; }
h1 { font-size: clamp(1.25rem, 4vw, 1.6rem); line-height: 1.25; margin: .5rem 0; }
h2 { font-size: 1.2rem; margin: 2rem 0 .75rem; border-bottom: 1px solid #d5dae1; }
ul { padding-left: 1.2rem; }
li { white-space: pre-wrap; }
.verdict { padding: .5rem .8rem; border-left: .35rem solid; font-weight: 600; }
.passed { color: #05603f; background: #e7f6ef; }
.failed { color: #a3200b; background: #fdece8; }
.open { color: #6b4b00; background: #fff5dc; }
.grid { display: grid; gap: 1.25rem 1.5rem; margin-bottom: .75rem;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 21rem), 1fr)); }
.columns { display: grid; gap: 0 1.5rem;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 21rem), 1fr)); }
figure { margin: 0; }
img { display: block; width: 100%; }
.pixels { aspect-ratio: 6; image-rendering: pixelated; outline: 1px solid #d5dae1; }
figcaption, .note { font-size: .875rem; color: #4b5666; }
figcaption { margin-top: .3rem; }
figcaption b { color: #1c2430; }
summary { cursor: pointer; padding: .25rem 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 1rem .2rem 0; text-align: left; vertical-align: top; }
tr + tr { border-top: 1px solid #e8ebef; }
dl { display: grid; gap: .5rem 1rem; font-size: .875rem;
  grid-template-columns: repeat(auto-fill, minmax(8.5rem, 1fr)); }
dl > .long { grid-column: span 2; }
dt { color: #4b5666; }
dd { margin: 0; font-weight: 600; }
"""


def join(parts: Iterable[Html]) -> Html:
    """The parts, one after another."""
    return Html("\n".join(part for part in parts if part))


def paragraph(text: str, kind: str = "note") -> Html:
    """A paragraph of the CSS class `kind`."""
    return Html(f'<p class="{escape(kind)}">{escape(text)}</p>')


def bullets(lines: Iterable[str]) -> Html:
    """A list of lines, or nothing without any."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return Html(f"<ul>{items}</ul>" if items else "")


def section(title: str, *parts: Html) -> Html:
    """A titled section, or nothing if it would be empty."""
    body = join(parts)
    return Html(f"<section><h2>{escape(title)}</h2>\n{body}</section>" if body else "")


def grid(*figures: Html) -> Html:
    """Figures side by side, in as many columns as the screen has room for."""
    body = join(figures)
    return Html(f'<div class="grid">{body}</div>' if body else "")


def columns(*sections: Html) -> Html:
    """Short sections side by side, where there is room."""
    return Html(f'<div class="columns">{join(sections)}</div>')


def _address(content: bytes) -> str:
    kind = "gif" if content.startswith(b"GIF") else "png"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode('ascii')}"


def image(content: bytes, alt: str, *, kind: str = "", still: bytes | None = None) -> Html:
    """An embedded PNG or GIF. Readers who ask for reduced motion see `still` instead."""
    tag = f'<img class="{escape(kind)}" alt="{escape(alt)}" src="{_address(content)}">'
    if still is None:
        return Html(tag)
    source = f'<source media="(prefers-reduced-motion: reduce)" srcset="{_address(still)}">'
    return Html(f"<picture>{source}{tag}</picture>")


def figure(picture: Html, title: str, caption: str) -> Html:
    """A picture, with a line on how to read it."""
    words = f"<b>{escape(title)}.</b> {escape(caption)}"
    return Html(f"<figure>{picture}<figcaption>{words}</figcaption></figure>")


def _show(value: object) -> str:
    if isinstance(value, Mapping):
        return _table([], [(_name(key), item) for key, item in value.items()])
    if isinstance(value, Sequence) and not isinstance(value, str):
        shown, hidden = value[:_LONGEST_LIST], len(value) - _LONGEST_LIST
        more = f" and {hidden} more" if hidden > 0 else ""
        if shown and all(isinstance(item, Mapping) for item in shown):
            keys = list(dict.fromkeys(key for item in shown for key in item))
            rows = [[item.get(key) for key in keys] for item in shown]
            return _table([_name(key) for key in keys], rows) + more
        return (", ".join(map(_show, shown)) or "none") + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "–" if value is None else escape(str(value))


def _name(key: object) -> str:
    return str(key).replace("_", " ")


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """A table of JSON values, or nothing without rows. Nested values become nested tables."""
    body = "".join(f"<tr>{''.join(f'<td>{_show(cell)}</td>' for cell in row)}</tr>" for row in rows)
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    head = f"<tr>{head}</tr>" if head else ""
    return Html(f'<div class="scroll"><table>{head}{body}</table></div>' if body else "")


def facts(values: Mapping[str, object]) -> Html:
    """Named values, with each mapping or list of mappings in a folded table."""
    short, long = [], []
    for key, value in values.items():
        name, shown = escape(_name(key)), _show(value)
        if "<table>" in shown:
            long.append(f"<details><summary>{name}</summary>{shown}</details>")
        else:
            kind = "long" if len(shown) > _LONGEST_FACT else ""
            short.append(f'<div class="{kind}"><dt>{name}</dt><dd>{shown}</dd></div>')
    return Html((f"<dl>{''.join(short)}</dl>" if short else "") + "".join(long))


def page(
    title: str,
    verdict: str,
    diagnostics: Sequence[Diagnostic],
    *parts: Html,
    next_step: str = "",
    wide: bool = False,
) -> str:
    """The frame of every report: `verdict`, in the colour of the worst diagnostic; then what to do
    next, the warnings and the notes; then `parts`, three charts across if `wide` and else two.

    The page forbids scripts and requests.
    """
    look = _LOOKS[max((each.severity for each in diagnostics), default=Severity.NOTE)]
    top = paragraph(f"{verdict}.", f"verdict {look}"), bullets(advice(diagnostics, next_step))
    source = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>lowrank-lqr: {escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body class="{"wide" if wide else ""}"><main>
<h1>lowrank-lqr: {escape(title)}</h1>
{join([*top, *parts])}
</main></body>
</html>
"""
    # A file name that is not valid UTF-8 reaches us with lone surrogates, which cannot be written.
    return source.encode("utf-8", "replace").decode("utf-8")
