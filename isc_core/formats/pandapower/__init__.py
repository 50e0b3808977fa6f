"""Internal: pandapower nets. The library is imported on first use, as that takes seconds."""
