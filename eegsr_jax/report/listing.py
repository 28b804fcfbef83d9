"""A table that can be written as HTML, Markdown or LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from eegsr_jax.report.page import Markup, tag
from eegsr_jax.report.plots import short

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    **{"µ": r"$\mu$", "×": r"$\times$", "–": "--"},
}


class Value(NamedTuple):
    text: str
    sort: float | None = None
    href: str = ""


def number(value: float | None, form: str = ".3f", suffix: str = "") -> Value:
    return Value("") if value is None else Value(f"{value:{form}}{suffix}", float(value))


def abridged(value: float | None) -> Value:
    return Value("") if value is None else Value(short(value), value)


def with_interval(row: dict[str, Any], name: str, form: str = ".3f", factor: float = 1) -> Value:
    if row.get(name) is None:
        return Value("")
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    span = "" if low is None else f" ({factor * low:{form}} to {factor * high:{form}})"
    return number(factor * row[name], form, span)


@dataclass(frozen=True)
class Listing:
    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[Value | str]]
    controls: int = 0  # So many first rows are yardsticks for the rest.

    def _columns(self) -> list[tuple[str, bool, list[Value]]]:
        """Those that hold anything, each with whether it holds numbers."""
        cells = ([Value(v) if isinstance(v, str) else v for v in row] for row in self.rows)
        return [
            (name, any(value.sort is not None for value in column), list(column))
            for name, column in zip(self.header, zip(*cells, strict=True), strict=bool(self.rows))
            if any(value.text for value in column)
        ]

    def html(self) -> list[Markup]:
        names, numeric, columns = zip(*self._columns(), strict=True)
        looks = [dict(class_="number") if is_number else {} for is_number in numeric]

        def cell(value: Value, look: dict[str, str]) -> Markup:
            order = {} if value.sort is None else dict(data_sort=f"{value.sort:.8g}")
            text = tag("a", value.text, href=value.href) if value.href else value.text
            return tag("td", text, **look, **order)

        head = tag("tr", (tag("th", n, **look) for n, look in zip(names, looks, strict=True)))
        body = (
            tag(
                "tr", map(cell, row, looks), **(dict(class_="control") if n < self.controls else {})
            )
            for n, row in enumerate(zip(*columns, strict=True))
        )
        table = tag("table", tag("thead", head), tag("tbody", body), aria_label=self.title)
        return [tag("div", table, class_="scroll", tabindex=0), tag("p", self.note, class_="quiet")]

    def _lines(self) -> tuple[list[bool], list[list[str]]]:
        names, numeric, columns = zip(*self._columns(), strict=True)
        rows = [[value.text for value in row] for row in zip(*columns, strict=True)]
        return list(numeric), [list(names), *rows]

    def markdown(self, context: str) -> str:
        numeric, lines = self._lines()
        rows = [[_markdown(text) for text in line] for line in lines]
        rows.insert(1, ["---:" if is_number else "---" for is_number in numeric])
        table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        title, context, note = map(_markdown, (self.title, context, self.note))
        return f"## {title}\n\n{context}\n\n{table}\n{note}\n"

    def latex(self, context: str) -> str:
        numeric, lines = self._lines()
        header, *rows = (" & ".join(map(_latex, line)) + r" \\" for line in lines)
        alignment = "".join("r" if is_number else "l" for is_number in numeric)
        parts = [
            r"\begin{table}",
            rf"\caption{{{_latex(f'{self.title}. {context} {self.note}')}}}",
            r"\centering\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows),
            *(r"\bottomrule", r"\end{tabular}}", r"\end{table}"),
        ]
        return "\n".join(parts) + "\n"


def _markdown(text: str) -> str:
    # An underscore inside a word starts no emphasis.
    special = r"[\\`*\[\]<>|#&~$!]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
