"""Records with Kerr, in Fock space. Private: use the names in `kposense`."""
