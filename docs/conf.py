"""The manual as a site: `make docs`. Its first page is the README."""

import re
import shutil
from pathlib import Path

project = html_title = "femto-gym"
extensions = ["myst_nb"]
html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # for 100 columns
html_show_copyright = False
myst_heading_anchors = 3
highlight_language = "none"
nb_execution_mode = "off"  # The notebook holds its outputs, and the tests run it.

OUTSIDE = {"index": "README.md", "changelog": "CHANGELOG.md"}
shutil.copy(Path(__file__).parents[1] / "examples" / "tutorial.ipynb", Path(__file__).parent)


def site_page(app, name, source):
    """The README and the changelog stand outside this folder, so take their text and move links."""
    text = source[0]
    if name in OUTSIDE:
        text = (Path(app.srcdir).parent / OUTSIDE[name]).read_text(encoding="utf-8")
        text = text.replace("examples/tutorial.ipynb", "docs/tutorial.ipynb")
        text += side_bar(text) if name == "index" else ""
        text = re.sub(r"\]\((?!#|docs/)", "](../", text).replace("](docs/", "](")
    source[0] = text.replace("](../CHANGELOG.md", "](changelog.md")


def side_bar(readme):
    """A section for each row of the README's table of pages."""
    rows = re.findall(r"^\| (\[.*) \| (.*) \|$", readme.split("## Manual")[1], re.M)
    sections = {topic: re.findall(r"docs/(.*?)\.(?:md|ipynb)", links) for links, topic in rows}
    sections["Upgrading"] = ["changelog"]
    tree = "\n```{{toctree}}\n:hidden:\n:caption: {}\n{}\n```\n"
    return "".join(tree.format(topic, "\n".join(pages)) for topic, pages in sections.items())


def setup(app):
    app.connect("source-read", site_page)
