"""The few HTML elements that the report uses. Arguments named `text` are escaped here."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from fastdate._output.report.svg import escape


def document(title_text: str, body: str, script: str = "") -> str:
    """Its security policy lets nothing be fetched, and no script run but the one given."""
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy, script = f"{policy}; script-src 'sha256-{digest}'", f"<script>{script}</script>"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title_text)} · fastdate</title>
<style>{Path(__file__).with_name("style.css").read_text(encoding="utf-8")}</style></head>
<body><main>{body}</main>{script}</body></html>
"""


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
