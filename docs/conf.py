"""Builds the manual as a site: sphinx-build -W docs docs/_build"""

import subprocess
import sys
from importlib.metadata import version as version_of

project = "bci-synth"
release = version_of(project)
html_title = f"{project} {release}"
html_theme = "furo"
html_static_path = ["media"]  # so that a page can play the sample
html_css_files = ["output.css"]
html_show_copyright = False
exclude_patterns = ["_build"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
highlight_language = "none"
autodoc_typehints = "none"  # the docstrings give each type, with its shape and unit
# Methods that only the package itself calls, and two that scikit-learn adds.
NOT_PUBLIC = (
    "usable, faulty_channels, interrupt, rejoin, exclude_channels, exclude_frequencies, label, "
    "measure, normalise, held_out_output, to_json, set_fit_request, set_score_request"
)
autodoc_default_options = {"exclude-members": NOT_PUBLIC}
default_role = "code"
napoleon_use_ivar = True
napoleon_use_rtype = False


def add_commands(app, name, source):
    """Append Typer's own description of every command to the page of commands."""
    if name == "reference/commands":
        typer = [sys.executable, "-X", "utf8", "-m", "typer", "bci_synth.cli.main"]
        text = subprocess.check_output([*typer, "utils", "docs", "--name", project]).decode()
        source[0] += text[text.index("\n## ") :].replace("```console\n$ ", "```text\n")


def setup(app):
    app.connect("source-read", add_commands)
