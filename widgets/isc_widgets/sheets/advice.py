"""The head of a sheet: the plan's recommendation, and what it rests on."""

from html import escape

from isc_core import AcCheck, Plan

from ..words import over_states, tables
from ..words.markup import html_list

SCREENS = "The simulator only screens: it does not replace a stability study."


def verdict_html(plan: Plan) -> str:
    advice = plan.recommendation
    reasons = "".join(f"<p><b>{title}:</b> {escape(words)}</p>" for title, words in tables.reasons(plan).items())
    cautions = html_list(tables.cautions(plan), "isc-alert")
    return (
        f'<section class="isc-verdict" data-mood="{advice.mood}"><h2>{escape(advice.headline)}</h2>'
        f"{reasons}{cautions}{html_list(grounds(plan), 'isc-facts')}</section>"
    )


def grounds(plan: Plan) -> list[str]:
    run, ac = plan.transient, plan.ac
    found = [tables.protected_line(plan)] if plan.settings.protect else []
    if plan.state_table is not None:
        return found + _grounds_over_states(plan)
    if tables.verdict_tells(plan):
        found.append(plan.verdict_line)
    if ac is not None and ac.solved:
        found.append(_limits_kept(ac))
    if run is not None:
        found.append(f"Simulated: {tables.run_line(run)} {run.trust} {SCREENS}")
    return [*found, f"State{' before the fault' if run and run.fault else ''}: {tables.state_line(plan)}"]


def _grounds_over_states(plan: Plan) -> list[str]:
    run, ac = plan.transient, plan.ac
    found = [over_states.states_line(plan)]
    if tables.is_simulated_in_states(plan):
        found[0] += f" {SCREENS}"
    found.append("Only the grid's own state was checked in AC." if ac else "Not checked in AC.")
    if ac is not None and ac.solved:
        found.append(_limits_kept(ac))
    if run is not None:
        found.append(f"The grid's own state, simulated: {tables.run_line(run)} {run.trust}")
    if plan.grid.disturbance_notes:
        found.append(f"The grid's own state: {tables.state_line(plan)}")
    return found


def _limits_kept(ac: AcCheck) -> str:
    start = "from where the simulation ends, and after all the steps" if ac.after_fault else "after all the steps"
    unrated = int(ac.branches["rating_mva"].isna().sum())
    kinds = "voltages keep their limits to within 0.005 p.u."
    if unrated < len(ac.branches):
        kinds += ", and flows their ratings to within 1%"
    words = f"AC: {start}, {kinds}"
    if ac.already_broken:
        words += f", or no worse than before. The grid already broke these: {'; '.join(ac.already_broken)}"
    if unrated == len(ac.branches):
        return f"{words.removesuffix('.')}. No line has a rating, so overloads could not be checked."
    if unrated:
        return f"{words}. {unrated:,} of {len(ac.branches):,} lines have no rating, and could not be checked."
    return f"{words}."
