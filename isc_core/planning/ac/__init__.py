"""Internal: the AC check of given islands, and the orders that keep them within their limits."""
