"""Sections as one HTML page that needs no other file."""

import base64
import html
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2

from mqbayes.report.blocks import Block, Picture, as_html
from mqbayes.report.canvas import final_png


def _figure(picture: Picture) -> str:
    figure, caption = picture[0], html.escape(picture[1])
    image, width = (
        base64.b64encode(final_png(figure, 130)).decode(),
        round(96 * figure.get_figwidth()),
    )
    kind = "picture wide" if figure.get_figwidth() > 7 else "picture"
    return (
        f'<figure><div class="{kind}"><img width="{width}" style="max-width:100%" alt="{caption}" '
        f'src="data:image/png;base64,{image}"></div><figcaption>{caption}</figcaption></figure>'
    )


def fragment(blocks: Sequence[Block]) -> str:
    """For Jupyter, whose own style applies."""
    return as_html(blocks, _figure)


def page(title: str, sections: Mapping[str, Sequence[Block]]) -> str:
    """A section without blocks is left out."""
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    written = {name: as_html(blocks, _figure) for name, blocks in sections.items() if blocks}
    return template.render(title=title, sections=written)
