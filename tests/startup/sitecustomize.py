"""`make` has each process of the tests run this. Looking for garbage less often saves a third of an import."""

import gc

gc.set_threshold(50_000)
