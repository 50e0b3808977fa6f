"""Tables in the words that people read, shared by the page, the report and the command."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from isc_core import AcCheck, Grid, Plan, Rescue, Result, Transient, files

METRICS = {
    "C": "Coherency loss C",
    "D": "Flow disruption D (MW)",
    "S": "Load shedding S (MW)",
    "ECI": "Cohesiveness ECI",
    "lines": "Lines to open",
    "F": "Total cost F",
    "S_ac": "Shedding in AC (MW)",
    "F_ac": "F with AC shedding",
}
LONGEST_ID = 24
NEGLIGIBLE_MW = 0.05  # it would be shown as 0.0
LEAST_LISTED_MW = 0.005
MOST_PLACES = 4  # named for one kind of limit
UNSOLVED, OWN = "not solved", "the grid's own state"
CAUSES = {"fault": "the fault", "plan": "the plan", "island failure": "its island fails", "voltage": "its voltage"}
EVENTS = {
    "branch": "Branch {} opens",
    "generator": "Generator {} trips",
    "load": "Load is lost at {}",
    "set point": "Generator {} gets its new set points",
}

# The two parts of a plan that protects load: in a sentence, and in a table.
PART_NAMES, PART_LABELS = ("the protected island", "the rest"), ("Protected island", "The rest")


def number(value: Any, digits: int = 1) -> str:
    """Small values keep three significant digits, since a feeder's megawatts are small."""
    if pd.isna(value):
        return ""
    is_small = 1e-3 < abs(value) < 1
    return f"{value:.3g}" if digits and is_small else f"{value:z,.{digits}f}"


def exactly(value: float, least: int = 1) -> str:
    """An order has been checked to its last digit. A figure that is not round comes from a share, and is shortened."""
    digits = next((count for count in range(least, 8) if abs(round(value, count) - value) < 1e-11), least + 1)
    return f"{value:z,.{digits}f}"


def listing(items: Iterable[object], most: int = 8) -> str:
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    """Such as "1 bus" or "2 buses"."""
    if count == 1:
        return f"1 {noun}"
    ending = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def island_name(plan: Plan, island: int) -> str:
    return PART_NAMES[bool(island != 1)] if plan.settings.protect else f"island {island}"


def island_labels(plan: Plan, islands: Iterable[int]) -> list[Any]:
    """For a table's column Island."""
    return [PART_LABELS[bool(island != 1)] if plan.settings.protect else island for island in islands]


def tried_states(plan: Plan) -> pd.DataFrame:
    """The rows of its table of states that were assessed under today's criteria."""
    if (table := plan.state_table) is None or "outcome" not in table:
        return pd.DataFrame()
    return table[~table["outcome"].isin(["", "earlier version"])]


def opened_names(plan: Plan) -> list[str]:
    return [plan.grid.branch_names[row] for row in plan.opened]


def weights_of(plan: Plan) -> dict[str, float]:
    """Of the terms that F is a sum of, apart from ECI, which may be negative."""
    weights = dict(zip("CDS", plan.settings.weights, strict=True))
    return weights | {"lines": plan.settings.line_cost} if plan.settings.line_cost else weights


def metric_text(plan: Plan, name: str) -> str:
    if name == "S_ac" and plan.ac:  # as on the sheet
        return number(plan.ac.ordered_shed_mw) or UNSOLVED
    return number(plan.metrics[name], 0 if name == "lines" else 1) or UNSOLVED


def bus_labels(numbers: Iterable[int], names: Iterable[str]) -> list[str]:
    return [
        " ".join([str(bus), *name.split()]) if name and name != str(bus) else str(bus)
        for bus, name in zip(numbers, names, strict=True)
    ]


def bus_label(grid: Grid, bus: int) -> str:
    return bus_labels([bus], grid.buses["name"][grid.bus_rows([bus])])[0]


def unit_label(grid: Grid, unit: str) -> str:
    """A generator such as "12:1", by its name if it has one."""
    bus, _, key = unit.partition(":")
    own = grid.generators[(grid.generators["bus"] == grid.bus_rows([int(bus)])[0]) & (grid.generators["id"] == key)]
    return next((f"{name} at bus {bus}" for name in own["name"] if name), unit)


def name_list(grid: Grid, kind: str) -> pd.DataFrame:
    """The buses, branches or generators, in each way that they can be given."""
    frame = getattr(grid, kind)
    if kind == "buses":
        frame = frame[~frame["hidden"]]
        numbers = frame["number"].astype(str)
    elif kind == "branches":
        numbers = pd.Series(grid.branch_names)
    else:
        numbers = grid.buses["number"].astype(str).to_numpy()[frame["bus"]] + ":" + frame["id"]
    return pd.DataFrame({"Number": numbers, "Name": frame["name"], "ID": frame["id"]})


def kilovolts(*levels: float) -> str:
    known = [f"{level:g}" for level in dict.fromkeys(levels) if level > 0]
    return f"{'/'.join(known)} kV" if known else ""


def switching_list(plan: Plan) -> pd.DataFrame:
    opened = plan.open_branches
    sides = zip(island_labels(plan, opened["from_island"]), island_labels(plan, opened["to_island"]), strict=True)
    shown = pd.DataFrame(
        {
            "From bus": bus_labels(opened["from"], opened["from_name"]),
            "To bus": bus_labels(opened["to"], opened["to_name"]),
            "Circuit": opened["circuit"],
            "Equipment": [f"{kilovolts(row.from_kv, row.to_kv)} {row.kind}".strip() for row in opened.itertuples()],
            "Flow (MW)": [f"{number(row.mw)} {'→' if row.sent_mw >= 0 else '←'}" for row in opened.itertuples()],
            "Islands": [f"{one} | {other}" for one, other in sides],
        }
    )
    # A UUID tells a reader nothing beside a name, and the CSV has both.
    if "id" in opened:
        is_telling = (opened["id"].str.strip() != opened["name"]) & (opened["id"].str.len() <= LONGEST_ID)
        if is_telling.any():
            shown["ID"] = opened["id"]
    if "element" in opened:
        shown["Element"] = opened["element"] + " " + opened["element_index"].astype(str)
    return shown.assign(Name=opened["name"]) if opened["name"].astype(bool).any() else shown


def switching_csv(plan: Plan) -> str:
    """The switching list as CSV. Names that a spreadsheet would run as formulas stay text.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> len(switching_csv(plan).splitlines()) == 1 + len(plan.open_branches)
    True
    """
    return files.csv_text(plan.open_branches.round({"mw": 4, "sent_mw": 4}).assign(verdict=plan.verdict_line))


def strategy_list(result: Result) -> pd.DataFrame:
    runs = result.strategies
    return pd.DataFrame(
        {
            "Strategy": runs.index + " " + runs["description"],
            **{name: runs[name].map(number) for name in "CDSF"},
            "F refined": runs["F_refined"].map(number),
            "Time (s)": runs["seconds"].map("{:.2f}".format),
        }
    )


def strategy_failures(result: Result) -> list[str]:
    return [f"Strategy {name} has no plan: {run.failure}." for name, run in result.runs.items() if run.failure]


def ac_island_list(ac: AcCheck) -> pd.DataFrame:
    islands, shed = ac.islands, ac.buses.groupby("island")["shed_mw"].sum()
    title = "Load off in the end (MW)" if ac.after_fault else "AC shedding (MW)"
    return pd.DataFrame(
        {
            "Island": islands["island"],
            title: [number(shed.get(row.island, 0)) if row.solved else UNSOLVED for row in islands.itertuples()],
            "Voltage (p.u.)": [
                f"{row.vm_min:.3f} to {row.vm_max:.3f}" if row.vm_min > 0 else "" for row in islands.itertuples()
            ],
            "Highest loading": list(map(_highest_loading, islands.itertuples())),
        }
    )


def _highest_loading(island: Any) -> str:
    if not island.vm_min > 0:  # it does not solve, or is lost
        return ""
    return "no ratings" if pd.isna(island.max_loading) else f"{island.max_loading:.0%}"


def ac_limit_list(ac: AcCheck) -> pd.DataFrame:
    places = ac.limits.groupby(["island", "limit"], sort=False)["where"]
    rows = [(island, limit, listing(where, MOST_PLACES)) for (island, limit), where in places]
    return pd.DataFrame(rows, columns=["Island", "Limit reached", "At"])


def run_line(run: Transient) -> str:
    split = f"the plan acts at {run.split_at:g} s; " if run.split_at is not None else ""
    guarded = "with" if run.conditions["protection"] else "without"
    return f"{run.fault or 'No fault'}; {split}followed for {run.ended_at:g} s, {guarded} protection."


def baseline_name(run: Transient) -> str:
    return "Protection alone" if run.conditions["protection"] else "Unsplit"


def why_no_rescue(found: Rescue) -> str:
    if not found.needed:
        return "No split is needed"
    if found.alone.conditions["protection"]:
        return "Protection alone does as well as any plan that was tried"
    return "Nothing is gained by any plan that was tried"


def event_list(run: Transient) -> pd.DataFrame:
    events = run.events
    names = [
        unit_label(run.grid, name) if kind in ("generator", "set point") else name
        for kind, name in zip(events["kind"], events["name"], strict=True)
    ]
    return pd.DataFrame(
        {
            "Time (s)": events["seconds"].map("{:.2f}".format),
            "Event": [EVENTS[kind].format(name) for kind, name in zip(events["kind"], names, strict=True)],
            "MW": events["mw"].mask((events["kind"] == "set point") & (events["mw"] == 0)).map(number),
            "Cause": [CAUSES.get(cause, f"{cause} relay") for cause in events["cause"]],
        }
    )


def variation_list(plan: Plan) -> pd.DataFrame:
    """The load lost in each, on average, and when the plan is set off for nothing."""
    if plan.variations is None or plan.transient is None:
        return pd.DataFrame()
    rows = [(name, *map(number, losses)) for name, *losses in plan.variations.itertuples()]
    rows.append(("on average", *map(number, plan.variations.mean())))
    rows.append(("set off with no fault", "", number(plan.needless_mw)))
    return pd.DataFrame(
        rows, columns=["Lost in the run", f"{baseline_name(plan.transient)} (MW)", "With the plan (MW)"]
    )


def plan_line(plan: Plan) -> str:
    parts = [counted(len(plan.islands), "island"), f"{counted(len(plan.opened), 'line')} to open"]
    if plan.settings.protect:
        parts[0] = f"a protected island of {counted(len(plan.islands[0]), 'bus')}"
    if plan.tables:
        parts.append("armed")
    elif plan.trip_generators:
        parts.append(f"{counted(len(plan.trip_generators), 'generator')} to trip")
    return ", ".join(parts)


def units_by_name(grid: Grid) -> pd.DataFrame:
    """The grid's generators by names such as "12:1", with `bus` as a number."""
    units = grid.generators.assign(bus=grid.buses["number"].to_numpy()[grid.generators["bus"]])
    return units.set_axis(units["bus"].astype(str) + ":" + units["id"])


def tripped_units(plan: Plan) -> pd.DataFrame:
    return units_by_name(plan.grid).loc[plan.trip_generators]


def run_list(run: Transient) -> pd.DataFrame:
    # Relays leave scraps, such as the middle of a line.
    islands = run.islands[(run.islands["load_mw"] > 0) | (run.islands["verdict"] == "survives")]
    in_breach = {each.figures.get("island") for each in run.findings if each.severity == "breach"}

    def verdict(island: Any) -> str:
        if island.cause:
            return f"fails at {island.fails_at:.2f} s: {island.cause}"
        return "survives, but breaks a criterion" if island.island in in_breach else "survives"

    def figures(*columns: str) -> list[str]:
        rows = islands[list(columns)].to_numpy()
        return ["" if pd.isna(row).any() else " to ".join(f"{value:.2f}" for value in row) for row in rows]

    return pd.DataFrame(
        {
            "Island": islands["island"],
            "Verdict": list(map(verdict, islands.itertuples())),
            "Frequency (Hz)": figures("hz_min", "hz_max"),
            "Ends at (Hz)": figures("hz_end"),
            "RoCoF (Hz/s)": figures("rocof"),
            "Voltage after switching (p.u.)": figures("vm_min", "vm_max"),
            "Ends at (p.u.)": figures("vm_end_min", "vm_end_max"),
            "Shed by plan (MW)": islands["plan_shed_mw"].map(number),
            "Shed by relays (MW)": islands["relay_shed_mw"].map(number),
            "Lost in the run (MW)": islands["lost_mw"].map(number),
        }
    )


def acts_on_estimate(plan: Plan) -> bool:
    """A scheme that is armed sheds what it names, so the estimate of S is no order."""
    return plan.sheds_as_needed or not plan.is_automatic


def shown_metrics(plan: Plan) -> list[str]:
    """After a fault, the load that is off in the end is given once, by the recommendation."""
    hidden = set() if acts_on_estimate(plan) else {"S", "F"}
    if plan.recommendation.effect:
        hidden |= {"S_ac", "F_ac"}
    return [name for name in METRICS if name in plan.metrics and name not in hidden]


def notes(plan: Plan) -> list[str]:
    estimate = [plan.shed_note] if acts_on_estimate(plan) else []
    return list(dict.fromkeys([*estimate, *plan.notes, *plan.grid.notes]))


def state_line(plan: Plan) -> str:
    """The state of the grid that the plan is for."""
    return " ".join(plan.grid.disturbance_notes) or "No disturbance."


def cautions(plan: Plan) -> list[str]:
    """What a reader must not overlook. A plan for many states keeps the findings of one run."""
    of_one_run = set(map(str, plan.assessment.findings)) if plan.state_table is not None else set()
    return [*plan.violations, *(f"In {OWN}: {words}" if words in of_one_run else words for words in plan.warnings)]


def is_numeric(column: pd.Series) -> bool:
    is_label = str(column.name).endswith(("bus", "Bus", "Island", "At", "Name"))
    return not is_label and bool(
        column.astype(str).str.fullmatch(rf"[-+\d.,%e|:→← ]*|{UNSOLVED}|no ratings|[-\d.,]+ to [-\d.,]+").all()
    )


def settings_line(plan: Plan) -> str:
    settings = plan.settings
    least, most = settings.shares
    constraints = (
        (len(settings.groups), "groups"),
        (len(settings.keep_closed), "lines kept closed"),
        (len(settings.black_start), "black-start buses"),
    )
    weights, ramp = "weights {:g}, {:g}, {:g}".format(*settings.weights), f"ramp {settings.ramp:.1%}"
    parts = [f"K = {settings.k}", weights, f"shares {least:.1%} to {most:.1%}", ramp]
    if settings.protect:
        size = [f"an island of up to {most:.1%} of the volume"] if most < 1 else []
        parts = [weights, *size, ramp]
    if settings.line_cost:
        parts.append(f"{settings.line_cost:g} for each line")
    parts += [f"{what}: {count}" for count, what in constraints if count]
    return "; ".join(parts)
