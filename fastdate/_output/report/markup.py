"""The few HTML elements that the report uses. Arguments named `text` are escaped here."""

from collections.abc import Iterable, Sequence

from fastdate._output.report.svg import escape


def paragraph(text: str, style: str = "quiet") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def bullets(texts: Iterable[str], style: str = "") -> str:
    return f'<ul class="{style}">{"".join(f"<li>{escape(text)}</li>" for text in texts)}</ul>'


def table(header_texts: Sequence[str], row_texts: Iterable[Sequence[str]], style: str = "") -> str:
    def row(tag: str, texts: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>\n"

    rows = row("th", header_texts) + "".join(row("td", texts) for texts in row_texts)
    return group("scrolls", f'<table class="{style}">{rows}</table>')


def figure(title_text: str, detail_texts: Sequence[str], picture: str) -> str:
    details = "".join(f"<small>{escape(text)}</small>" for text in detail_texts)
    return f"<figure><figcaption>{escape(title_text)}{details}</figcaption>{picture}</figure>"


def group(style: str, *markup: str) -> str:
    return f'<div class="{style}">{"".join(markup)}</div>\n'


def beside(picture: str, *markup: str) -> str:
    return group("beside", group("", picture), group("", *markup))


def folded(text: str, markup: str) -> str:
    return f"<details><summary>{escape(text)}</summary>{markup}</details>"
