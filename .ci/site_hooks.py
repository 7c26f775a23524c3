"""What the manual needs as a site, beyond what GitHub shows of the same pages."""

import html
import re

from latex2mathml.converter import convert

_MODULE = re.compile(r"^In `(gpucari[.\w]*)`:", re.M)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_markdown(markdown: str, **_: object) -> str:
    """Append the docstrings of the modules that a page lists, which only the reference does."""
    directives = [f"::: {module}" for module in _MODULE.findall(markdown)]
    if not directives:
        return markdown
    return "\n\n".join([markdown, "## Docstrings", *directives])


def on_page_content(content: str, **_: object) -> str:
    """Turn formulas into MathML, which browsers draw without a script from the network."""
    return _FORMULA.sub(_mathml, content)


def _mathml(formula: re.Match[str]) -> str:
    tag, latex = formula.groups()
    display = "block" if tag == "div" else "inline"
    return f"<{tag}>{convert(html.unescape(latex), display=display)}</{tag}>"
