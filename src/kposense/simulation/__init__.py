"""Simulated records. Private: use the names in `kposense`."""
