"""The page's tables, for notebooks."""

from html import escape

import pandas as pd
from IPython.display import HTML

from isc_core import AcCheck, InputError, Plan, Result

from ..drawing.colours import first_colours, island_colours
from ..scripted.settings import static_text
from ..words import tables
from ..words.ledger import html_ledger
from ..words.markup import html_list, html_table
from .exploring import html_frame

MOST_LINES = 20  # more are folded away


def table(subject: Plan | AcCheck | Result | pd.DataFrame) -> HTML:
    """A plan, its AC check, a result's strategies or any frame as the page shows it: in plain words, with units.

    The `subject`'s own tables, such as `plan.island_table`, hold the same figures for programs.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> "Surplus" in table(plan).data
    True
    """
    if isinstance(subject, Plan):
        body = _of_plan(subject)
    elif isinstance(subject, AcCheck):
        body = html_table(tables.ac_island_list(subject), first_colours(len(subject.islands)))
    elif isinstance(subject, Result):
        body = html_table(tables.strategy_list(subject)) + html_list(tables.strategy_failures(subject))
    elif isinstance(subject, pd.DataFrame):
        body = html_frame(subject)
    else:
        raise InputError(f"table takes a plan, an AC check, a result or a DataFrame, not {type(subject).__name__}.")
    style = static_text("content.css")
    return HTML(f'<style>{style}</style><div class="isc isc-tables tex2jax_ignore mathjax_ignore">{body}</div>')


def _of_plan(plan: Plan) -> str:
    remarks = f"<p><b>{escape(repr(plan))}</b></p>" + html_list([plan.verdict_line, *plan.violations])
    lines = html_table(tables.switching_list(plan), most=MOST_LINES, empty="No line opens.")
    return remarks + html_ledger(plan, island_colours(plan)) + lines
