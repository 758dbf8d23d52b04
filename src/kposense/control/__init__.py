"""Choosing the drive and the phase. Private: use the names in `kposense`."""
