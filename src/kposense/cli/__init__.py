"""One file a command. Private: use the names in `kposense`."""
