"""`make` has each process of the tests run this. Most of them spend their short lives importing, with no garbage."""

import gc

gc.set_threshold(50_000)
