"""Readers of instruments' files. Private: use the names in `kposense`."""
