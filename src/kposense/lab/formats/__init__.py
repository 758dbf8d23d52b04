"""Readers of instrument files. Private: use `kposense.read_traces`."""
