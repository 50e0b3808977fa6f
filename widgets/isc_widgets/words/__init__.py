"""Internal: results in the words that people read, as tables and as HTML."""
