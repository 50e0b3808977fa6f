"""Internal: the widgets that draw a `Model`. Each works alone in a notebook."""
