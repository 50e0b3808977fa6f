"""A generator's kind, from the words that its file has for its type and fuel."""

import re

from ..grid.model import CONDENSER, HYDRO, SOLAR, STORAGE, WIND

# The first that fits counts. The two-letter codes are MATPOWER's unit types.
WORDS = {
    CONDENSER: "sc syncgen cond condenser condensor syncon compensator",
    STORAGE: "ba ce fw ps es ess bess hydrops phs storage stor battery pumped pump flywheel",
    WIND: "wt ws w1 w2 w3 w4 wp wgen wind onwind offwind windfarm",
    SOLAR: "pv rtpv csp cp solar photovoltaic sun",
    HYDRO: "hy ha hb hk hydro hydr ror river water",
    "nuclear": "nuclear nuc nb nh np",
    "thermal": "st gt ic ca ct cs cc bt je it ng lng dfo rfo ccgt ocgt chp steam thermal coal lignite gas oil diesel "
    "dies jetfuel biomass biogas bgas wood waste refuse wasteheat peat geothermal",
}


def unit_kind(*descriptions: str) -> str:
    """Such as "wind" for "Wind offshore" or "W2". Empty if none of them says."""
    words = set(re.findall(r"[a-z]+\d?", " ".join(descriptions).lower()))
    return next((kind for kind, own in WORDS.items() if words & set(own.split())), "")
