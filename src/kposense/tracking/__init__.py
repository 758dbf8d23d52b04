"""The frequency against time: a calibration from the whole trace, and then each window alone."""
