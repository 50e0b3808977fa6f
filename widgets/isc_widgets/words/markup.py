"""Tables, lists and the headline strip as HTML, from the templates. Every text that they are given is escaped."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from isc_core import Plan

from . import tables
from .glossary import HELP

CARD_TITLES = tables.METRICS | {"C": "Coherency C", "D": "Disruption D, MW", "S_ac": "AC shed, MW"}

_templates = Environment(
    loader=PackageLoader("isc_widgets"), autoescape=True, trim_blocks=True, lstrip_blocks=True, auto_reload=False
)
_templates.globals |= {"HELP": HELP, "tables": tables}
_templates.tests["known"] = pd.notna
_templates.filters |= {"number": tables.number, "exactly": tables.exactly, "short": "{:g}".format}
_templates.filters["table"] = lambda frame, **keywords: Markup(html_table(frame, **keywords))


def macros(name: str) -> Any:
    """Those of a template. Each returns `Markup`, which escapes any plain text that is added to it."""
    return _templates.get_template(f"{name}.html.jinja").module


def chip(colour: str) -> str:
    return str(macros("parts").chip(colour))


def link(words: object, pick: str, hint: str) -> str:
    """A button that a `Sheet` reports when it is pressed."""
    return str(macros("parts").link(words, pick, hint))


def html_table(
    frame: pd.DataFrame,
    colours: Sequence[str] = (),
    most: int | None = 300,
    empty: str = "None.",
    picks: Sequence[str] = (),
    hint: str = "Show it on the map",
    heads: Mapping[str, str] | None = None,
) -> str:
    """With `colours`, an Island column gets each island's. With `picks`, each row's first cell is a link.

    Rows beyond `most` fold away. `heads` has finished HTML for some headings.
    """
    columns = {str(name): tables.is_numeric(column) for name, column in frame.items()}
    chips = dict(enumerate(colours, 1)) | dict(zip(tables.PART_LABELS, colours, strict=False))
    rows = list(zip_longest(frame.itertuples(index=False), picks))
    return str(macros("parts").folded_table(columns, rows, most, empty, chips, hint, heads or {}))


def html_list(items: Sequence[str], kind: str = "isc-notes") -> str:
    return str(macros("parts").bullets(items, kind))


def html_headline(plan: Plan, has_verdict: bool = True) -> str:
    """The strip of headline figures."""
    advice, metrics, weights = plan.recommendation, plan.metrics, tables.weights_of(plan)
    states = tables.tried_states(plan)
    held = f"holds in {states['holds'].sum():,} of {len(states):,}" if len(states) > 1 else ""
    cards = [("verdict", "Verdict", advice.label, held)] if has_verdict else []
    islands = "one island" if plan.settings.protect else tables.counted(len(plan.islands), "island")
    cards.append(("lines", "Lines to open", f"{len(plan.opened):,}", f"for {islands}"))
    if plan.trip_generators and plan.tables is None:
        cards.append(("trips", "Units to trip", f"{len(plan.trip_generators):,}", ""))

    is_simulated = len(states) > 0 or (plan.transient is not None and plan.state_table is None)
    titles = CARD_TITLES | {"S": "Shedding S, MW" if plan.settings.shed == "ac" else "Est. shed S, MW"}
    total = sum(weight * metrics[name] for name, weight in weights.items()) if tables.acts_on_estimate(plan) else 0
    for name in tables.shown_metrics(plan):
        if name not in ("lines", "F_ac") and not (name == "S_ac" and is_simulated):
            share = f"{weights[name] * metrics[name] / total:.0%} of F" if name in weights and total > 0 else ""
            cards.append((name, titles[name], tables.metric_text(plan, name), share))
    if is_simulated:
        title = "Protected load lost, MW" if plan.settings.protect else "Load lost, MW"
        aside = f"{tables.number(advice.alone_mw)} without" if advice.effect else "on average" if held else ""
        cards.append(("lost", title, tables.number(advice.plan_mw), aside))
    return str(macros("parts").cards(cards, advice.mood))
