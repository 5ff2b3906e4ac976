"""One page of HTML with its pictures inside it, and the report of a comparison."""

import base64
import html
import io
from collections.abc import Iterable
from typing import Any

import pandas as pd

from mortkit.validation import MEASURES, Comparison
from mortkit.validation.measures import BASIC

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: auto; padding: 1rem; }}
h2, h3 {{ margin: 1.4em 0 .2em; break-after: avoid; }}
table {{ border-collapse: collapse; display: block; overflow-x: auto; break-inside: avoid; }}
th, td {{ padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #ddd; }}
tbody th {{ text-align: left; font-weight: normal; padding-left: 0; }}
td {{ white-space: nowrap; }}
.words th {{ white-space: nowrap; vertical-align: top; }}
.words td {{ white-space: normal; text-align: left; overflow-wrap: anywhere; }}
img {{ max-width: 100%; }}
pre {{ white-space: pre-wrap; overflow-wrap: anywhere; }}
@media print {{ body {{ font-size: 9pt; }} p {{ margin: .3em 0; }} }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


def page(title: str, parts: Iterable[str]) -> str:
    """Parts that are HTML already, under a title."""
    return _PAGE.format(title=html.escape(title), body="\n".join(parts))


def paragraph(*lines: str) -> str:
    """Lines of text, which stay text."""
    return "<p>" + "<br>".join(map(html.escape, lines)) + "</p>"


def table(frame: pd.DataFrame, **options: Any) -> str:
    """A table, whose cells stay text."""
    options = {"float_format": "{:.3g}".format, **options}
    return str(frame.to_html(border=0, na_rep="", index_names=False, **options))


def picture(result: object, description: str, kind: str | None = None, **options: Any) -> str:
    """A plot under its heading."""
    from mortkit.plots.kinds import draw

    image = io.BytesIO()
    draw(result, kind, **options).savefig(image, format="png", dpi=110)
    source = base64.b64encode(image.getvalue()).decode()
    return f'<h2>{description}</h2>\n<img alt="{description}" src="data:image/png;base64,{source}">'


def overview(board: Comparison, measure: str) -> pd.DataFrame:
    """The ranking, beside the other basic measures."""
    ranking, basic = board.quiet_ranking(measure), board.quiet_scores([*BASIC, "deviance", "MAE_e"])
    return ranking.join(basic[basic.columns.difference(ranking.columns, sort=False)])


def of_comparison(board: Comparison, measure: str) -> list[str]:
    """The ranking, the folds and the errors."""
    meaning = f"{measure} is the {MEASURES[measure].meaning}."
    return [
        paragraph(board.name, *board.summary_lines(measure), meaning),
        table(overview(board, measure)),
        picture(board, "The folds", "folds"),
        picture(board, "Where the errors are", "errors", measure=measure) if board.complete else "",
    ]
