"""Tables in Markdown and LaTeX, in which users' text stays text."""

import re

from v2g_env._support.text import printable
from v2g_training.pages.page import Grid

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, these two would be arguments of the line break before it.
    "*": "{*}",
    "–": "--",
} | {sign: f"\\{sign}" for sign in "#$%&_{}"}


def markdown_table(grid: Grid) -> str:
    """With pipes, as GitHub and MkDocs read it."""
    rule = ["---" if k in grid.words else "---:" for k in range(len(grid.header))]
    header, *rows = ([_markdown_text(cell) for cell in row] for row in (grid.header, *grid.rows))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def latex_table(grid: Grid) -> str:
    """A ``tabular`` that needs the booktabs package."""
    columns = "".join("l" if k in grid.words else "r" for k in range(len(grid.header)))
    header, *rows = (" & ".join(map(_latex_text, row)) + r" \\" for row in (grid.header, *grid.rows))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _markdown_text(text: str) -> str:
    entities = _one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$]", lambda sign: f"\\{sign[0]}", entities)


def _latex_text(text: str) -> str:
    return re.sub(r"(?<!\w)-(?=\d)", "$-$", "".join(_LATEX.get(sign, sign) for sign in _one_line(text)))


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())
