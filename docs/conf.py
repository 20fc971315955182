"""The manual as a site: `make docs`. Its first page is the README."""

import re
from pathlib import Path

project = html_title = "femto-gym"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"  # Docstrings mark code as Markdown does.
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"
highlight_language = "none"

OUTSIDE = {"index": "README.md", "changelog": "CHANGELOG.md"}


def site_page(app, name, source):
    """The README and the changelog stand outside this folder, so take their text and move links."""
    text = source[0]
    if name in OUTSIDE:
        text = (Path(app.srcdir).parent / OUTSIDE[name]).read_text(encoding="utf-8")
        text += side_bar(text) if name == "index" else ""
        text = re.sub(r"\]\((?!#|docs/)", "](../", text).replace("](docs/", "](")
    source[0] = text.replace("](../CHANGELOG.md", "](changelog.md")


def side_bar(readme):
    """A section for each row of the README's table of pages."""
    rows = re.findall(r"^\| (\[.*) \| (.*) \|$", readme.split("## Manual")[1], re.M)
    sections = {topic: re.findall(r"docs/(.*?)\.md", links) for links, topic in rows}
    sections["Upgrading"] = ["changelog"]
    tree = "\n```{{toctree}}\n:hidden:\n:caption: {}\n{}\n```\n"
    return "".join(tree.format(topic, "\n".join(pages)) for topic, pages in sections.items())


def setup(app):
    app.connect("source-read", site_page)
