"""From the iterations of a sheet, or of one command, to their measurements."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from kposense._checks import InputError
from kposense.instruments.options import Options
from kposense.instruments.reading import read
from kposense.lab.sheet import SheetEntry
from kposense.spectral.down_conversion import Carrier
from kposense.spectral.measurement import Measurement, amplitude_ratio


def measurements_of(iterations: Sequence[SheetEntry]) -> list[Measurement]:
    """Open the files. Iterations that name the same pump-off files share one `Traces`."""
    opened = cache(read)
    measurements = []
    for each in iterations:
        settings = each.settings
        carrier, reading = at_intermediate(settings.intermediate, settings.reading)
        on = opened(each.files, reading)
        if on.stored is not None and settings.units.family and reading.dt is None:
            raise InputError(f"{each.files[0]} has its step in no unit: give bare rates, or dt")
        if on.dt is None:
            raise InputError(f"{each.files[0]} has no time axis: give its step, as in --dt 8ns")
        power = settings.pump_power
        measurement = Measurement(
            on,
            opened(settings.pump_off, reading) if settings.pump_off else None,
            replace(
                settings.sensor, detection="heterodyne" if on.is_complex or carrier else "homodyne"
            ),
            settings.uncertainties(),
            settings.mask,
            label="" if each.number is None else f"iteration {each.number}",
            free=settings.free,
            drive_error=settings.drive_error,
            correlations=dict(settings.correlations),
            carrier=carrier,
            offset=settings.offset,
            pump_level=None if power is None else amplitude_ratio(power),
            lo_phase=settings.lo_phase,
            ripple=settings.ripple,
        )
        measurements.append(measurement)
    return measurements


def at_intermediate(frequency: float | None, reading: Options) -> tuple[Carrier | None, Options]:
    """The carrier if there is one, and how to read. Q can be flipped only once it is converted."""
    if not frequency:
        return None, reading
    return Carrier(frequency, reading.conjugate), replace(reading, conjugate=False)
