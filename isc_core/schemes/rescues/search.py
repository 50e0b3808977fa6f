"""The order in which a rescue tries its options, and how much work each stage gets."""

from collections.abc import Iterator

import numpy as np

from ...planning.plans.plan import Plan
from ...simulator.simulation import SAME_LOSS, Simulation
from ...support.arrays import totals
from ...support.progress import Monitor
from .cuts import Cuts
from .moves import Moves, simplified, varied
from .option import Option
from .racing import Outcome, Race

# The budget at effort 1 is so many runs: this number over the grid's size, within these bounds. In that size a machine
# counts as five buses.
BUSES_RUN = 48_000
FEWEST_RUNS, MOST_RUNS = 32, 160
# Only this share of it is spent if all that protection loses is gone before a scheme can act.
FUTILE = 0.2
# The shares of the budget by which each stage ends: trips alone, cuts, changes to the best, and the fault's variations.
TRIPS, CUTS, MENDED, RACED = 0.14, 0.34, 0.52, 0.7
# How many changes to one option are tried at a time, and how many screened options go through the variations.
MOVES = 16
ENTRANTS = 8
# Screening ends once this many options lose nothing, as one of them is likely to do so in the variations too.
FLAWLESS_WANTED = 4


def search(cuts: Cuts, race: Race, monitor: Monitor) -> None:
    """Leaves the best options in `race.finalists`."""
    alone = race.alone
    size = alone.network.size + 5 * len(alone.at_rest.units)
    budget = cuts.problem.settings.effort * float(np.clip(BUSES_RUN / size, FEWEST_RUNS, MOST_RUNS))
    if alone.lost_mw <= race.certain_mw + SAME_LOSS:
        budget *= FUTILE

    def report(stage: str) -> None:
        monitor.report(stage, race.work / budget)

    report("Trying generator trips")
    if cuts.may_stay_whole:
        race.screen(varied(Option.bare(cuts.whole), alone), 3 * MOVES, TRIPS * budget)
    report("Trying cuts")
    if not _is_flawless(race):
        options = _options(_first_cuts(cuts, alone, budget), alone)
        race.screen(options, len(options), CUTS * budget)
    if not race.screened:
        options = _options(cuts.plain(), alone)
        race.screen(options, len(options), CUTS * budget)

    mended: set[Option] = set()
    while race.work < MENDED * budget and not monitor.out_of_time and not _is_flawless(race):
        report("Mending the best")
        if (parent := _next_to_mend(race.screened, mended)) is None:
            break
        mended.add(parent.option)
        race.screen(_children(cuts, parent), MOVES, MENDED * budget)

    report("Trying the variations")
    race.through_variations(_entrants(race.screened), ENTRANTS, RACED * budget)
    mended.clear()
    while race.work < budget and not monitor.out_of_time:
        report("Trying the variations")
        if (parent := next((each for each in race.finalists[:2] if each.option not in mended), None)) is None:
            break
        mended.add(parent.option)
        race.through_variations(_children(cuts, parent), 2 * MOVES, budget)


def _next_to_mend(screened: list[Outcome], mended: set[Option]) -> Outcome | None:
    """Of options that differ only in their shedding, the best alone: the others would breed ever smaller amounts."""
    leaders: dict[Option, Outcome] = {}
    for outcome in screened:
        leaders.setdefault(outcome.option.shedding(0 * outcome.option.shed_mw), outcome)
    return next((each for each in leaders.values() if each.option not in mended), None)


def _is_flawless(race: Race) -> bool:
    """Whether several options lose nothing that could be saved, with no relay acting and no breach."""
    if len(race.screened) < FLAWLESS_WANTED:
        return False
    last_wanted = race.screened[FLAWLESS_WANTED - 1]
    return last_wanted.losses[0] <= race.certain_mw + SAME_LOSS and not last_wanted.trips and not last_wanted.breaches


def _first_cuts(cuts: Cuts, alone: Simulation, budget: float) -> Iterator[Plan]:
    yield from cuts.as_relays_left(alone)
    yield from cuts.across(alone)
    yield from cuts.around_runaways(alone, gaps=2 if budget > 2 * FEWEST_RUNS else 1)
    if not np.isfinite(alone.parted_at):  # the frequency fails, and a part may be saved
        yield from cuts.plain()


def _options(found: Iterator[Plan], alone: Simulation) -> list[Option]:
    """Each cut with trips and shedding that balance its islands, and without. Those that lack least come first."""

    def lacking(cut: Plan) -> float:
        need = totals(cut.labels, cut.problem.full.balance.mean_need)
        return float(np.maximum(need, 0).sum())

    bare = [Option.bare(cut) for cut in sorted(dict.fromkeys(found), key=lacking)]
    return [each for option in bare for each in (Moves(option, alone).balanced(), option)]


def _children(cuts: Cuts, parent: Outcome) -> Iterator[Option]:
    option, run = parent.option, parent.run
    if cuts.may_stay_whole:
        yield option._replace(cut=cuts.whole)
    if run.trips:
        yield from (option._replace(cut=cut) for cut in cuts.as_relays_left(run))
    yield from varied(option, run) if run.lost_mw > option.shed_mw.sum() or run.trips else simplified(option)


def _entrants(screened: list[Outcome]) -> list[Option]:
    """The best option of each cut moves up, since options with the same cut tend to fail in the same variations."""
    turns: dict[Plan, int] = {}
    keyed = []
    for place, outcome in enumerate(screened):
        turns[outcome.option.cut] = turn = turns.get(outcome.option.cut, 0) + 1
        keyed.append((place * turn, outcome.option))
    return [option for _, option in sorted(keyed, key=lambda pair: pair[0])]
