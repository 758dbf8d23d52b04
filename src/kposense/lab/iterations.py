"""From the iterations of a sheet, or of one command, to their measurements."""

from collections.abc import Sequence
from functools import cache

from kposense._checks import InputError
from kposense.instruments.reading import read
from kposense.lab.sheet import SheetEntry
from kposense.spectral.measurement import Measurement


def measurements_of(iterations: Sequence[SheetEntry]) -> list[Measurement]:
    """Open the files. Iterations that name the same pump-off files share one `Traces`."""
    opened = cache(read)
    measurements = []
    for each in iterations:
        settings = each.settings
        on = opened(each.files, settings.reading)
        if on.stored is not None and settings.units.family and settings.reading.dt is None:
            raise InputError(f"{each.files[0]} has its step in no unit: give bare rates, or dt")
        off = opened(settings.pump_off, settings.reading) if settings.pump_off else None
        label = "" if each.number is None else f"iteration {each.number}"
        if on.dt is None:
            raise InputError(f"{each.files[0]} has no time axis: give its step, as in --dt 8ns")
        device = settings.sensor, settings.uncertainties(), settings.mask
        measurements.append(
            Measurement(on, off, *device, label, settings.free, settings.drive_error)
        )
    return measurements
