"""A Sphinx extension: each source file or folder that a page links to gets a page of its own."""

import re
from collections.abc import Iterator
from html import escape
from pathlib import Path

from sphinx.application import Sphinx

_LINK = re.compile(r"(?<!!)\[([^\[\]]+)\]\(([^()#:\s]+)\)")
_LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json", ".csv": "text", "": "text"}
_linked: set[Path] = set()


def redirect_links(app: Sphinx, name: str, source: list[str]) -> None:
    def redirected(link: re.Match[str]) -> str:
        path = ((app.srcdir / name).parent / link[2]).resolve()
        if not _shown(path):
            return link[0]
        _linked.update([path, *_inside(path)])
        return f'<a href="{app.builder.get_relative_uri(name, _page(app, path))}">{link[1]}</a>'

    source[0] = _LINK.sub(redirected, source[0])


def pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for path in sorted(_linked):
        name, title = _page(app, path), escape(path.relative_to(app.srcdir).as_posix())
        if path.is_dir():
            links = {app.builder.get_relative_uri(name, _page(app, p)): p for p in _inside(path)}
            items = (f'<li><a href="{uri}">{escape(p.name)}</a></li>' for uri, p in links.items())
            body = f"<ul>{''.join(items)}</ul>"
        else:
            text, language = path.read_text("utf-8"), _LANGUAGES[path.suffix]
            body = app.builder.highlighter.highlight_block(text, language)
        yield name, {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def _shown(path: Path) -> bool:
    return path.exists() and path.suffix in _LANGUAGES


def _inside(path: Path) -> list[Path]:
    return sorted(file for file in path.glob("*") if file.is_file() and _shown(file))


def _page(app: Sphinx, path: Path) -> str:
    return f"source/{path.relative_to(app.srcdir).as_posix()}"


def setup(app: Sphinx) -> None:
    app.connect("source-read", redirect_links)
    app.connect("html-collect-pages", pages)
