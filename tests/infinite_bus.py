"""One machine on an infinite bus, for closed forms."""

import numpy as np

from ring import with_dyr

H, X_MACHINE, X_LINE, POWER, HERTZ = 4.0, 0.3, 0.25, 0.9, 50
STIFF = 1e-4


def on_infinite_bus(folder, damping=0):
    """One classical machine, tied by two lines."""
    lines = [f"1,2,'{circuit}',0,{2 * X_LINE},0" for circuit in "12"]
    units = [
        f"{bus},'1',{mw},0,999,-999,1,0,100,0,{x},0,0,1,1,100,500,-500"
        for bus, mw, x in ((1, 100 * POWER, X_MACHINE), (2, 0, STIFF))
    ]
    sections = [["1,'A',230,2,1,1,1,1,0", "2,'B',230,3,1,1,1,1,0"], [], [], units, lines, []]
    text = "\n".join([f"0,100,33,0,1,{HERTZ}", "", "", *(row for each in sections for row in [*each, "0"]), "Q"])
    return with_dyr(folder, f"1 'GENCLS' 1 {H} {damping} /\n2 'GENCLS' 1 0 0 /\n", text, "dynamics")


def at_rest():
    """That machine's inner voltage and angle."""
    terminal = np.exp(1j * np.arcsin(POWER * X_LINE))
    inner = terminal + X_MACHINE * (terminal - 1) / X_LINE
    return abs(inner), np.angle(inner)
