"""Markup in which text stays text, and the frame of every page."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from typing import Any

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 0 }
main { max-width: 1040px; margin: 0 auto; padding: 16px 24px 48px; overflow-wrap: anywhere }
h1 { font-size: 24px; margin-bottom: 4px } h2 { font-size: 19px; margin-top: 32px }
h3 { font-size: 15px; margin: 18px 0 0 } h3 span, .quiet { color: #596474; font-weight: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 3px 14px 3px 0; border-bottom: 1px solid #dde2e8 }
th, td:first-child { overflow-wrap: normal }
.warning { background: #fff4e0; border-left: 4px solid #d97a00; padding: 6px 12px; margin: 8px 0 }
.row { display: flex; flex-wrap: wrap; gap: 0 24px; align-items: flex-start }
.row > div { flex: 1 1 360px; max-height: 560px; overflow: auto }
svg { max-width: 100%; height: auto; font-size: 11px; fill: #1c2430 }
"""


class Markup(str):
    """Text that is HTML already. Any other is escaped when it goes into a tag."""


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """A child is text, markup or several of them. `class_` is class, and `a_b` is a-b."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(_text(value))}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{listed}>{_content(children)}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Markup:
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("tr", (tag("th", title) for title in header)), body)


def svg(width: int, height: int, description: str, *children: Any) -> Markup:
    box = f"0 0 {width} {height}"
    return tag("svg", children, viewBox=box, width=width, role="img", aria_label=description)


def document(title: str, *children: Any, style: str = "", script: str = "") -> bytes:
    """The browser loads nothing from elsewhere, and runs no script but this one."""
    policy, code = "default-src 'none'; style-src 'unsafe-inline'", None
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy += f"; img-src data:; script-src 'sha256-{digest}'"
        code = tag("script", Markup(script))
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    )
    page = tag(
        "html",
        tag("head", head, tag("title", title), tag("style", Markup(_STYLE + style))),
        tag("body", tag("main", tag("h1", title), children), code),
        lang="en",
    )
    return f"<!DOCTYPE html>\n{page}\n".encode(errors="backslashreplace")


def _content(child: Any) -> str:
    if isinstance(child, Markup):
        return child
    if isinstance(child, Iterable) and not isinstance(child, str):
        return "".join(map(_content, child))
    return "" if child is None else html.escape(_text(child))


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
