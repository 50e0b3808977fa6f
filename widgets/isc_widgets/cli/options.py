"""The command's options. Those for settings carry the names of `split`'s keywords."""

import argparse
import difflib
import re
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NoReturn

FIRST_PORTS = {"dashboard": 8866, "lab": 8888}


class Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # No abbreviations: a new option would make an old script's abbreviation ambiguous.
        super().__init__(allow_abbrev=False, **keywords)
        # Lets "--weights -1,1,1" reach the check that names the fault.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, *arguments: Any, **keywords: Any) -> Any:
        """Each command refuses its own unknown options, since it knows the right ones."""
        options, unknown = super().parse_known_args(*arguments, **keywords)
        if unknown:
            flag = next((each for each in unknown if each.startswith("--")), "").partition("=")[0]
            close = difflib.get_close_matches(flag, re.findall(r"--[\w-]+", self.format_usage()), 1, cutoff=0.7)
            hint = f" (did you mean {close[0]}?)" if close else ""
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return options, unknown

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def comma_separated(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def parse(text: str) -> list[Any]:
        try:
            return [kind(item.strip()) for item in text.split(",") if item.strip()]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas between") from None

    return parse


numbers, names = comma_separated(float), comma_separated(str)
NAMES: dict[str, Any] = {"type": names, "action": "extend"}  # with commas between, or by repeating the option


def _add_grid(parser: Parser, optional: bool = False) -> None:
    what = "a built-in name (see isc cases), or a grid file: MATPOWER, PSS/E, pandapower, CGMES, UCTE, XIIDM, DGS"
    parser.add_argument("case", metavar="CASE", nargs="?" if optional else None, help=what)
    add = parser.add_argument_group("grid").add_argument
    add("--inertia", metavar="FILE", help="a .dyr file, a table of bus and H, or case9 or case39")
    add("--dynamics", metavar="FILE", help="the same, for simulating; a table also needs xd_transient")
    add("--stand-ins", choices=("typical", "classical"), help="for machines with no model (typical)")
    add("--frequency", metavar="HZ", type=float, help="the nominal frequency, if the file has none (60)")
    add("--coordinates", metavar="FILE", help="a table of bus, x and y")
    add("--trip-line", metavar="3-4[:CIRCUIT],…", **NAMES, default=[], help="lines to trip first")
    add("--trip-generator", metavar="BUS[:ID],…", **NAMES, default=[], help="generators to trip first")
    add("--scale-demand", metavar="FACTOR", type=float, default=1.0, help="multiply all loads first")


def _add_settings(parser: Parser) -> None:
    add = parser.add_argument_group("settings", argument_default=argparse.SUPPRESS).add_argument
    add("-k", "--k", type=int, help="number of islands (4)")
    add("--weights", metavar="C,D,S", type=numbers, help="α for coherency, disruption and shedding (1,1,1)")
    add("--eci-weight", metavar="α", type=float, help="α for electrical cohesiveness; may be negative (0)")
    add("--line-cost", metavar="COST", type=float, help="what each opened line adds to F (0)")
    add("--max-share", metavar="W", type=float, help="largest island's share of the volume (1.5/K)")
    add("--min-share", metavar="SHARE", type=float, help="smallest island's share (0.2/K)")
    add("--granularity", metavar="R[,R2,R3,R4]", type=numbers, help="fine clusters for each island (4)")
    add("--ramp", metavar="SHARE", type=float, help="share of Pmax that a generator can add (0.02)")
    add(
        "--shed", metavar="MODEL", help="excess, maxflow, losses (default) or regression; evaluate also takes dc and ac"
    )
    add("--regression", metavar="A,B", type=numbers, help="for --shed regression; a study fits them")
    add("--volume", metavar="KIND", help="flow (default) or capacity")
    add(
        "--group", metavar="BUS,…", dest="groups", type=names, action="append", help="a coherent group; repeat for each"
    )
    add("--groups", metavar="FILE", dest="groups_file", help="a table of bus and group")
    add("--keep-closed", metavar="3-4[:CIRCUIT],…", **NAMES, help="lines that cannot be opened")
    add("--black-start", metavar="BUS,…", **NAMES, help="each island holds one of these")
    add("--strategies", metavar="I,II,…", type=names, help="which of I to VII to run (all)")
    add("--solver", metavar="NAME", help="for step 2: enumeration (default), milp or greedy")
    add("--linkage", metavar="KIND", help="auto (default), or exact at any size")
    add("--refine", action=argparse.BooleanOptionalAction, help="step 3, refinement on the full grid (on)")
    add("--effort", metavar="FACTOR", type=float, help="work spent on refinement (1)")
    add("--ac-effort", metavar="FACTOR", type=float, help="work spent on finding a viable plan (1)")
    add("--seed", type=int, help="(0)")
    add("--time-limit", metavar="SECONDS", type=float, help="stop early with the best plan so far")


def _add_states(parser: Parser, searches: bool = True) -> None:
    add = parser.add_argument_group("many states").add_argument
    files: dict[str, Any] = {"metavar": "FILE", "nargs": "+", "action": "extend"}
    add("--states", **files, help="cases of the same network, a MATPOWER change table, or a folder from PyPSA")
    add("--generation", **files, help="tables of hours, with a column of MW for each generator")
    add("--load", **files, help="the same for each load, bus, area or zone")
    add("--outages", metavar="FILE", help="a table of time, lines and generators that are out")
    if searches:
        add = parser.add_argument_group("settings for a scheme", argument_default=argparse.SUPPRESS).add_argument
        add("--hold-back", metavar="SHARE", type=float, help="of the days, kept from the search to test it (0.25)")
        what = "buses, or 'area 2' or 'zone North', whose load must stay on in one small island"
        add("--protect", metavar="BUS,…", **NAMES, help=what)


def _add_arming(parser: Parser, searches: bool) -> None:
    add = parser.add_argument_group("arming").add_argument
    add("--arm", action="store_true", help="choose by simulation what each island sheds or trips, by its import")
    add("--arm-effort", metavar="FACTOR", type=float, help="on the number of states that --arm simulates (1)")
    if searches:
        add("--keep-boundary", action="store_true", help="arm the best boundary by F, even if another stands better")


def _add_fault(parser: Parser, is_one: bool = True) -> None:
    add = parser.add_argument_group("fault").add_argument
    if is_one:
        add("--fault", metavar="BUS", help="a three-phase short circuit here at time 0")
        what = "lines, or generators as BUS[:ID], that trip to clear it"
        add("--open", metavar="3-4[:CIRCUIT],…", **NAMES, default=[], help=what)
    else:
        add("--faults", metavar="FILE", help="rescue from a table of faults, or 'lines' for each end of every line")
    add("--clear", metavar="SECONDS", type=float, help="when the fault is cleared (0.1)")
    add = parser.add_argument_group("simulation", argument_default=argparse.SUPPRESS).add_argument
    add("--split-at", metavar="SECONDS", type=float, help="when the plan acts (0.2 after the clearing)")
    add("--until", metavar="SECONDS", type=float, help="when the run ends (once it has settled, after 10 to 60)")
    add("--relays", action=argparse.BooleanOptionalAction, help="shed load, by the plan and by frequency (on)")
    add("--stage", metavar="HZ,SHARE[,DELAY]", type=numbers, action="append", help="a relay stage; repeat it")
    add("--loads", metavar="KIND", help="impedance (default), or current for active power")
    add("--step", metavar="SECONDS", type=float, help="(0.005)")
    add("--protection", action=argparse.BooleanOptionalAction, help="distance, out-of-step and pole-slip relays (on)")
    add("--reach", metavar="SHARE", type=float, help="of a line, for its distance relays (0.8)")
    add("--relay-time", metavar="SECONDS", dest="seconds", type=float, help="from picking up to opening (0.08)")
    add("--block", metavar="3-4,…", dest="blocked", **NAMES, help="lines that ignore swings")
    add = parser.add_argument_group("criteria of a viable island", argument_default=argparse.SUPPRESS).add_argument
    add("--band", metavar="LOW,HIGH", type=numbers, help="the Hz that it must keep (57.8,61.7 or 47.5,51.5)")
    add("--settled-hz", metavar="HZ", type=float, help="how far from nominal its frequency may settle (1)")
    add("--voltage-band", metavar="LOW,HIGH", type=numbers, help="the p.u. at which its buses must end (0.85,1.15)")
    add("--voltage-change", metavar="PU", type=float, help="or else how far from where they began (0.05)")


def _add_plan_output(parser: Parser) -> None:
    parser.add_argument("--require", action="store_true", help="exit with 1 unless the plan is checked and advised")
    add = parser.add_argument_group("files to write").add_argument
    add("-o", "--output", metavar="FILE", help="the plan file (JSON)")
    add("--csv", metavar="FILE", help="the switching list")
    add("--actions", metavar="FILE", help="every step as CSV, voltage set points too")
    add("--report", metavar="FILE", help="the action sheet, as one HTML file")
    add("--figures", metavar="FILE", help="figures for print (PDF)")
    add("--matpower", metavar="FILE", help="the split grid as a MATPOWER case (.m or .mat)")


def _add_study(parser: Parser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="DIR", required=True, help="the study's folder")
    add("--scenarios", metavar="N", type=int, default=100, help="number of random cases (100)")
    add("--lines", metavar="N", type=int, default=5, help="lines out in each (5)")
    add("--generators", metavar="N", type=int, default=5, help="generators off in each (5)")
    add("--demand", metavar="LOW,HIGH", type=numbers, default=[1.0, 2.0], help="range of the demand factor (1,2)")
    add("--contingencies", metavar="FILE", help="your own cases: a table of name, lines, generators and demand")
    add("--plan", metavar="FILE", help="test this one plan in every state and after every fault")
    add("--levels", metavar="FACTOR,…", type=numbers, help="with --plan: the factors on demand to test it at")
    add("--ac", action=argparse.BooleanOptionalAction, default=True, help="check every plan in AC (on)")
    add("--optimum", action="store_true", help="also solve each case's full-grid MILP")
    add("--paper", action="store_true", help="the paper's own problem: Pmax in the search, and K islands or fewer")
    add("--workers", metavar="N", type=int, help="local processes (one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def _url_path(text: str) -> str:
    parts = [part for part in text.split("/") if part]
    if not all(re.fullmatch(r"\w[\w.-]*", part, re.ASCII) for part in parts):
        raise argparse.ArgumentTypeError(f"give only a path, such as /islanding/, not {text!r}")
    return "/".join(["", *parts, ""])


def _places(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


def _add_server(parser: Parser, port: int) -> None:
    parser.add_argument("--port", type=int, help=f"(the first free one from {port})")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def build_parser() -> Parser:
    parser = Parser(prog="isc", description="Controlled islanding: split a power grid into islands that survive.")
    parser.add_argument("--version", action="version", version=f"isc {version('isc-workbench')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True, parser_class=Parser)

    def command(name: str, summary: str, prints: bool = True) -> Parser:
        added = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if prints:
            added.add_argument("--json", action="store_true", help="print only JSON")
        return added

    command("cases", "list the built-in grids")
    info = command("info", "describe a grid, and what was assumed in reading it")
    _add_grid(info)
    info.add_argument("--list", choices=("buses", "branches", "generators"), help="list these with their names and IDs")

    split = command("split", "find a plan")
    evaluate = command("evaluate", "score or arm a saved plan, or your own islands")
    pareto = command("pareto", "find the trade-offs between C, D and S")
    simulate = command("simulate", "follow a fault, and any plan's split, in time")
    rescue = command("rescue", "find the split or generator trip that saves most load from a fault")
    study = command("study", "split, rescue or test one plan under many disturbances; run it again to resume")
    dashboard = command("dashboard", "serve the workbench to your browser", prints=False)
    _add_grid(simulate)
    for each in (split, evaluate, pareto, rescue, study, dashboard):
        _add_grid(each, optional=each is dashboard)
        _add_settings(each)

    on_unless_refused: dict[str, Any] = {"action": argparse.BooleanOptionalAction, "default": True}
    split.add_argument("--check", **on_unless_refused, help="find the lowest F among viable plans (on)")
    split.add_argument("--ac", action="store_true", help="rank plans by F with their shedding in AC")
    rescue.add_argument("--ac", **on_unless_refused, help="check plans in AC, and count what that sheds (on)")
    for each in (evaluate, pareto):
        each.add_argument("--check", action="store_true", help="check in AC and simulate, from calm or after a fault")
    for each in (evaluate, simulate):
        each.add_argument("--ac", action="store_true", help="check the plan in AC")
    split.add_argument("--optimum", action="store_true", help="also solve the full-grid MILP and give its bound")
    evaluate.add_argument("plan", metavar="PLAN", help="a plan file, or a table of bus and island")
    what = "generators that the plan trips as its lines open"
    evaluate.add_argument("--plan-trips", metavar="BUS[:ID],…", **NAMES, help=what)
    simulate.add_argument("plan", metavar="PLAN", nargs="?", help="a plan file, whose fault is the default, or a table")
    for each in (split, evaluate, pareto, study):
        _add_states(each, searches=each is not study)
    for each in (split, evaluate):
        _add_arming(each, searches=each is split)
    for each in (split, evaluate, pareto, simulate, rescue, study):
        _add_fault(each, is_one=each is not study)
    for each in (split, evaluate, simulate, rescue):
        _add_plan_output(each)
    pareto.add_argument("-o", "--output", metavar="FILE", help="write the plans as JSON")

    _add_study(study)

    dashboard.add_argument("--plan", metavar="FILE", help="show this plan to operators, read-only")
    _add_server(dashboard, FIRST_PORTS["dashboard"])
    dashboard.add_argument("--base-url", metavar="PATH", type=_url_path, default="/", help="behind a reverse proxy (/)")
    dashboard.add_argument("--visitors", metavar="N", type=_places, default=20, help="most pages open at once (20)")
    lab = command("lab", "copy the lessons to a folder and open JupyterLab", prints=False)
    lab.add_argument("folder", metavar="FOLDER", nargs="?", default="isc-lessons", help="(isc-lessons)")
    _add_server(lab, FIRST_PORTS["lab"])
    return parser
