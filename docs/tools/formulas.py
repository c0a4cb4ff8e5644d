"""An MkDocs hook that turns LaTeX into MathML, which browsers draw without a script or a network."""

import logging
import re
from html import unescape

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks.formulas")


def on_page_content(html, page, **_):
    def rendered(match):
        tag, latex = match[1], unescape(match[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:
            log.warning("%s has a formula with an unknown command: %s", page.file.src_uri, latex)
        # Of a norm's two bars, browsers would stretch only the one without an exponent.
        mathml = mathml.replace("<mo>&#x02016;</mo>", '<mo stretchy="false" lspace="0" rspace="0">&#x02016;</mo>')
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(rendered, html)
