"""One file a figure, one style. Private: use the names in `kposense`."""
