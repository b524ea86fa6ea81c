"""The site lists every page, and finds the links that would fail on GitHub."""

import importlib.util
from pathlib import Path

import pytest

pytest.importorskip("sphinx")

_spec = importlib.util.spec_from_file_location(
    "markdown_pages", Path(__file__).parents[1] / "docs/_site/markdown_pages.py"
)
pages = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(pages)

README = """
| Before | [the list](docs/late.md) |

## Documentation

| To use it | Content |
| --- | --- |
| [B](docs/b.md) | See [A](docs/a.md#part) and [B](docs/b.md) |

| Appendix | Content |
| --- | --- |
| [C](docs/appendix/c.md) | |
"""


@pytest.fixture
def warned(monkeypatch):
    paths = []
    monkeypatch.setattr(pages._logger, "warning", lambda _text, path, location: paths.append(path))
    return paths


def test_the_sidebar_follows_the_readme_and_ends_with_the_pages_that_it_leaves_out():
    sections = pages.sidebar_sections(README, {"a", "b", "appendix/c", "late"})
    assert sections == [
        ("To use it", ["b", "a"]),
        ("In Python", ["gallery/index", "api/index"]),
        ("Appendix", ["appendix/c"]),
        ("More", ["late"]),
    ]


@pytest.mark.parametrize(
    ("link", "on_the_site"),
    [
        ("../../README.md#limits", "/index.md#limits"),
        ("../index.md", "/index.md"),
        ("../../examples", "/gallery/index.rst"),
        ("../../examples/porous_phase.py", "/gallery/porous_phase.rst"),
        ("../../LICENSE", "/../LICENSE"),
        ("#part", "#part"),
        ("https://example.org/a.md", "https://example.org/a.md"),
    ],
)
def test_a_link_leads_to_what_stands_for_its_file(link, on_the_site, warned):
    text = pages.with_site_links(f"[`a`]({link})", pages.DOCS / "appendix/page.md")
    assert (text, warned) == (f"[`a`]({on_the_site})", [])


@pytest.mark.parametrize("link", ["missing.md", "index", "/index.md", "api/index.rst"])
def test_a_link_that_fails_on_github_gets_a_warning(link, warned):
    pages.with_site_links(f"[a]({link})", pages.DOCS / "page.md")
    assert warned == [link]


def test_an_image_tag_of_the_readme_leads_to_the_image(warned):
    text = pages.with_site_links('<img src="docs/images/measured.png">', pages.README)
    assert (text, warned) == ('<img src="/images/measured.png">', [])


def test_code_holds_no_links(warned):
    text = "`calls[0](x)`\n\n```python\ncalls[1](y)\n```\n"
    assert (pages.with_site_links(text, pages.DOCS / "page.md"), warned) == (text, [])
