"""One fit of the frequency, the device and the detector. Private: use the names in `kposense`."""
