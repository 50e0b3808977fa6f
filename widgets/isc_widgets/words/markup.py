"""Tables, lists and the headline strip as HTML. Every text that they are given is escaped."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from isc_core import Plan

from . import tables
from .glossary import HELP


def chip(colour: str) -> str:
    return f'<span class="isc-chip" style="background:{colour}"></span>'


def link(words: object, pick: str, hint: str) -> str:
    """A button that a `Sheet` reports when it is pressed."""
    return f'<button class="isc-link" data-pick="{escape(pick)}" title="{escape(hint)}">{escape(str(words))}</button>'


def titled(term: str) -> str:
    return f' title="{escape(HELP[term])}"' if term in HELP else ""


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
    if frame.empty:
        return f'<p class="isc-muted">{escape(empty)}</p>'
    kinds = {str(name): ' class="isc-number"' if tables.is_numeric(column) else "" for name, column in frame.items()}
    titles = {name: escape(name) for name in kinds} | dict(heads or {})
    head = "".join(f"<th{kind}{titled(name)}>{titles[name]}</th>" for name, kind in kinds.items())
    rows = []
    for place, row in enumerate(frame.itertuples(index=False)):
        cells = [_cell(name, value, colours) for name, value in zip(kinds, row, strict=True)]
        if len(picks):
            cells[0] = link(row[0], picks[place], hint)
        labelled = zip(kinds.items(), cells, strict=True)
        rows.append("".join(f'<td{kind} data-label="{escape(name)}">{cell}</td>' for (name, kind), cell in labelled))

    def table(chosen: list[str]) -> str:
        body = "".join(f"<tr>{row}</tr>" for row in chosen)
        return f'<table class="isc-table"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'

    rest = rows[most:] if most else []
    folded = f"<details><summary>{len(rest):,} more</summary>{table(rest)}</details>" if rest else ""
    return table(rows[:most]) + folded


def _cell(column: str, value: Any, colours: Sequence[str]) -> str:
    island = tables.PART_LABELS.index(value) + 1 if value in tables.PART_LABELS else value
    has_chip = column == "Island" and not isinstance(island, str) and 1 <= island <= len(colours)
    return (chip(colours[island - 1]) if has_chip else "") + escape(str(value))


def html_list(items: Sequence[str], kind: str = "isc-notes") -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{escape(item)}</li>" for item in items)}</ul>' if items else ""


def mood(plan: Plan) -> str:
    return plan.recommendation.mood


def _verdict_card(plan: Plan) -> tuple[str, str, str, str]:
    table, aside = plan.state_table, ""
    if table is not None and tables.is_simulated_in_states(plan) and len(table) > 1:
        aside = f"holds in {table['holds'].sum():,} of {table['holds'].count():,}"
    return "verdict", "Verdict", plan.recommendation.label, aside


def html_headline(plan: Plan, has_verdict: bool = True) -> str:
    """The strip of headline figures."""
    metrics, weights = plan.metrics, tables.weights_of(plan)
    total = sum(weight * metrics[name] for name, weight in weights.items())
    islands = "one island" if plan.settings.protect else tables.counted(tables.island_count(plan), "island")
    cards = [("lines", "Lines to open", f"{tables.line_count(plan):,}", f"for {islands}")]
    if plan.trip_generators and not tables.is_armed(plan):
        cards.append(("trips", "Units to trip", f"{len(plan.trip_generators):,}", ""))
    titles = {"C": "Coherency C", "D": "Disruption D, MW", "S": "Est. shed S, MW", "S_ac": "AC shed, MW"}
    if plan.settings.shed == "ac":
        titles["S"] = "Shedding S, MW"
    for name, title in (tables.METRICS | titles).items():
        if name in tables.shown_metrics(plan) and name not in ("lines", "F_ac"):
            share = f"{weights[name] * metrics[name] / total:.0%} of F" if name in weights and total > 0 else ""
            cards.append((name, title, tables.metric_text(plan, name), share if tables.acts_on_estimate(plan) else ""))
    if (advice := plan.recommendation).effect:
        title = "Protected load lost, MW" if plan.settings.protect else "Load lost, MW"
        cards.append(("lost", title, tables.number(advice.plan_mw), f"{tables.number(advice.alone_mw)} without"))
    elif tables.is_simulated_in_states(plan):
        cards.append(("lost", "Load lost, MW", tables.number(advice.plan_mw), "on average"))
    if has_verdict:
        cards.insert(0, _verdict_card(plan))
    cells = "".join(
        f'<div class="isc-card" data-metric="{name}"{titled(name)}>'
        f"<span>{title}</span><b>{value}</b> <i>{aside}</i></div>"
        for name, title, value, aside in cards
    )
    return f'<div class="isc-cards" data-mood="{mood(plan)}">{cells}</div>'
