"""Open what was measured, for the library and the commands alike."""

from dataclasses import replace
from typing import Any, NamedTuple

from kposense.instruments.memory import as_measured
from kposense.instruments.options import Options
from kposense.spectra import Spectra
from kposense.spectral.analyser import has_sidebands
from kposense.spectral.down_conversion import Carrier
from kposense.spectral.measurement import Measured


class Opened(NamedTuple):
    """The data of one measurement."""

    on: Measured
    off: Measured | None
    dark: Measured | None
    carrier: Carrier | None


class Opener:
    """It opens each source once, so that measurements with one pump-off trace share a detector."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, Options], Measured] = {}

    def open(
        self,
        sources: tuple[Any, Any, Any],
        options: Options,
        intermediate: float | None,
        channels: tuple[str | None, str | None],
    ) -> Opened:
        """From the sources with the pump on, off and dark, and the channels of the last two."""
        carrier = Carrier(intermediate, options.conjugate) if intermediate else None
        # Q can be flipped only once it is converted.
        reading = replace(options, conjugate=False) if carrier else options
        on = as_measured(sources[0], reading)
        off, dark = (
            self._shared(source, replace(reading, channel=name, iq=None) if name else reading)
            for source, name in zip(sources[1:], channels, strict=True)
        )
        if isinstance(on, Spectra) and not carrier and has_sidebands(on):
            carrier = Carrier(0.0, options.conjugate)
        return Opened(on, off, dark, carrier)

    def _shared(self, source: Any, options: Options) -> Measured | None:
        if source is None:
            return None
        is_paths = isinstance(source, tuple) and all(hasattr(e, "__fspath__") for e in source)
        key = source if is_paths or isinstance(source, str) else id(source), options
        if key not in self._known:
            self._known[key] = as_measured(source, options)
        return self._known[key]
