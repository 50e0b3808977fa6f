"""Choosing an arming table, and the frequency that sets a scheme off, by simulating many states."""
