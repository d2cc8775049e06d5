"""Every relative link in the README and the manual leads to a file, and to a heading in it."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    """A page's text without its fenced code."""
    return re.sub(r"(?ms)^ *(```|~~~).*?^ *\1", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """Those that GitHub makes of the headings. A repeated one is numbered."""
    seen, found = Counter(), set()
    for heading in re.findall(r"(?m)^#{1,6} +(.*?) *$", prose(page)):
        words = re.sub(r"\]\(.*?\)", "", heading).lower()
        slug = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def broken_links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    inline = re.findall(r"\]\(\s*([^\s)]+)", text)
    defined = re.findall(r"(?m)^ {0,3}\[[^\]]+\]: +(\S+)", text)
    broken = []
    for link in inline + defined:
        url = urlsplit(link)
        target = page.parent / unquote(url.path) if url.path else page
        if url.scheme or url.netloc:
            continue
        has_heading = url.fragment and target.suffix == ".md"
        if not target.exists() or (has_heading and url.fragment not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert broken_links(page) == []


def test_broken_links_are_found(tmp_path):
    (tmp_path / "b.md").write_text(
        "# `type: a_b`\n## n(z) 0.1\n## Twice\n## Twice\n```\n# code\n```"
    )
    good = ["b.md", "b.md#type-a_b", "b.md#nz-01", "b.md#twice-1", "#own", "https://example.org/x"]
    bad = ["c.md", "b.md#code", "b.md#twice-2", "b.md#Twice", "#other"]
    links = " ".join(f"[two\n`lines`]({link})" for link in good + bad)
    page = tmp_path / "a.md"
    page.write_text(f"# Own\n{links} `f[0](x)` ![picture](c.png)\n\n[name]: d.md\n")
    assert broken_links(page) == [*bad, "c.png", "d.md"]
