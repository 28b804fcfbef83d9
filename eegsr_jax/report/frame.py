"""What every page of the site shares."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eegsr_jax.report.page import Markup, document, tag

_PAGES = {
    "index.html": "Leaderboards",
    "papers.html": "Beside the papers",
    "origin.html": "Provenance",
}


def site_page(title: str, *children: Any) -> bytes:
    style, script = (
        Path(__file__).with_name(f"site.{end}").read_text("utf-8") for end in ("css", "js")
    )
    return document(title, links(_PAGES.items()), children, style=style, script=script)


def links(pairs: Iterable[tuple[str, str]]) -> Markup:
    return tag("nav", (tag("a", text, href=address) for address, text in pairs))


def warning(sentences: list[str]) -> Markup | None:
    return tag("p", " ".join(sentences), class_="warning") if sentences else None


def fold(title: str, *content: Any, is_open: bool = False) -> Markup:
    return tag("details", tag("summary", title), content, **(dict(open="") if is_open else {}))
