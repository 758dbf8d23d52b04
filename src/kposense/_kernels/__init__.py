"""How compiled code is vectorised, cached and threaded. Private: use the names in `kposense`."""
