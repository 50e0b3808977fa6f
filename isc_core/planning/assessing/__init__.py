"""Internal: one assessment of a plan, in a state, after an event. All advice rests on it."""
