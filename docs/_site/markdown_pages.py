"""Make a site of Markdown pages that are written for GitHub.

The README becomes the front page, and its tables under "Documentation" become the sidebar. A page
that they leave out is listed last. Every link must lead to a file of the repository, as it must on
GitHub. It is then pointed at that file's page on the site, where MyST checks its anchor.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
EXAMPLES = ROOT / "examples"
README = ROOT / "README.md"

_CODE = r"(?P<ticks>`+).*?(?P=ticks)"
# The path of a link or an image, in Markdown or in an <img> tag, unless it names a protocol.
_PATH = r'(?:(?<=\]\()|(?<= src="))(?P<path>[^)"#:\s]+)(?=[)"#\s])'
# Code is matched only to skip it, since it holds no links.
_CODE_OR_PATH = re.compile(f"{_CODE}|{_PATH}", re.S)
_TABLE = re.compile(r"(?:^\|.*\n)+", re.M)
_PAGE_LINK = re.compile(r"\]\(docs/([^)#]+)\.md[)#]")
# The pages that are made from the examples and the docstrings.
_GENERATED = ["gallery/index", "api/index"]

_logger = getLogger(__name__)


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("source-read", _adapt_page)


def _adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Replace the text of a Markdown page with the one for the site."""
    page = DOCS / f"{name}.md"
    if name == app.config.root_doc:
        readme = README.read_text("utf-8")
        pages = {path.relative_to(DOCS).with_suffix("").as_posix() for path in DOCS.rglob("*.md")}
        sections = sidebar_sections(readme, pages - {name})
        source[0] = with_site_links(readme, README) + "".join(map(_toctree, sections))
    elif page.exists():
        source[0] = with_site_links(source[0], page)


def sidebar_sections(readme: str, pages: set[str]) -> list[tuple[str, list[str]]]:
    """Sort the pages by the README's tables, each of which is named by its first heading."""
    _, _, documentation = readme.partition("\n## Documentation\n")
    unlisted = set(pages)
    sections: dict[str, list[str]] = {}
    for table in _TABLE.findall(documentation):
        caption = table.split("|")[1].strip()
        for name in _PAGE_LINK.findall(table):
            if name in unlisted:
                unlisted.remove(name)
                sections.setdefault(caption, []).append(name)
    if unlisted:
        sections["More"] = sorted(unlisted)
    ordered = list(sections.items())
    # The second place is before any appendix.
    ordered.insert(1, ("In Python", _GENERATED))
    return ordered


def _toctree(section: tuple[str, list[str]]) -> str:
    """Write a section of the sidebar in MyST."""
    caption, names = section
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *names, "```", ""])


def with_site_links(text: str, page: Path) -> str:
    """Point a page's links at the site's files, and warn of those that fail on GitHub."""

    def replace(match: re.Match[str]) -> str:
        path = match["path"]
        if path is None:
            return match[0]
        target = (page.parent / path).resolve()
        is_generated = any(target.is_relative_to((DOCS / name).parent) for name in _GENERATED)
        if is_generated or not target.exists() or not target.is_relative_to(ROOT):
            line = text.count("\n", 0, match.start()) + 1
            _logger.warning("%s is not in the repository", path, location=f"{page}:{line}")
            return path
        return _site_path(target)

    return _CODE_OR_PATH.sub(replace, text)


def _site_path(target: Path) -> str:
    """Name what stands for a file on the site, from the top of docs. Others become downloads."""
    if target == README:
        return "/index.md"
    if target in (EXAMPLES, EXAMPLES / "README.rst"):
        return "/gallery/index.rst"
    if target.parent == EXAMPLES:
        return f"/gallery/{target.stem}.rst"
    if target.is_relative_to(DOCS):
        return f"/{target.relative_to(DOCS).as_posix()}"
    return f"/../{target.relative_to(ROOT).as_posix()}"
