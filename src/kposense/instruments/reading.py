"""From the names of files to one channel of traces or spectra."""

from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from kposense._checks import InputError
from kposense.instruments.folder import Paths
from kposense.instruments.inventory import Inventory, Signal
from kposense.instruments.options import Options
from kposense.spectra import Spectra
from kposense.traces import Traces


def read_traces(
    paths: Paths,
    *,
    channel: str | int | None = None,
    dt: float | None = None,
    iq: tuple[str | int, str | int] | None = None,
    conjugate: bool = False,
    time: str | int | None = None,
    dtype: DTypeLike | None = None,
) -> Traces:
    """Read one channel, or two as I + iQ, from files or folders. docs/files.md has the formats.

    Args:
        paths: a file, a folder, or a list of either. Their records are pooled.
        channel: a name, a number counted from 1, or a pattern with `*` whose matches are pooled
            as records. Needed only where there are several.
        dt: the step in seconds, for files that give none. It overrides theirs, with a warning.
        iq: the two channels that are I and Q, each given as `channel` is. Complex samples, and
            arrays shaped (records, samples, 2), are read as I + iQ without it.
        conjugate: give I − iQ, for a mixer that is wired the other way.
        time: the name or the number of the column that is the time, or "none" if every column
            is a signal. Without it, a guess at the time is a warning.
        dtype: the type of a file of raw samples, such as "int16", or "2int16" for two
            interleaved channels.

    Returns:
        `Traces`, which `estimate` takes, with the `records`, their step `dt` and their `names`, the
        `channel`, and `warnings` about the files. `records[j][a:b]` is an array of float64, or of
        complex128 for I + iQ, which may be read from disk only then. NaN marks a gap.
        It can be pickled, and refuses to read a file that has changed since.

    Raises:
        InputError: if a file cannot be read, can be read in more than one way, or holds a
            spectrum.

    Example:
        >>> import kposense as kp
        >>> import numpy as np
        >>> time = np.arange(1000) * 2e-9
        >>> columns = np.column_stack([time, np.sin(1e8 * time), np.cos(1e8 * time)])
        >>> np.savetxt("scope.csv", columns, delimiter=",", header="Time (s),CH1 (V),CH2 (V)")
        >>> traces = kp.read_traces("scope.csv", channel="CH2")
        >>> f"{traces.dt:g} s", len(traces.records), traces.records[0][:2].round(2).tolist()
        ('2e-09 s', 1, [1.0, 0.98])
        >>> kp.read_traces("scope.csv", iq=("CH2", "CH1")).records[0][:2].round(2).tolist()
        [(1+0j), (0.98+0.2j)]
    """
    given = {"channel": channel, "dt": dt, "iq": iq, "conjugate": conjugate}
    return read(paths, Options.of(given | {"time": time, "dtype": dtype}))


def read(paths: Paths, options: Options) -> Traces:
    """As `read_traces`, with its options in one value."""
    inventory = Inventory(paths, options)
    if not any(c.sweep is None for file in inventory.files for c in file.channels):
        raise _no_trace(
            inventory.files[0].path, "it"
        )  # before the user is asked to choose among them
    if (signal := inventory.signal()).parts[0].sweep:
        raise _no_trace(inventory.files[0].path, f"its channel {signal.name!r}")
    return _traces(signal)


def read_measured(paths: Paths, options: Options) -> Traces | Spectra:
    """The chosen channel of the files, whichever kind it is."""
    signal = Inventory(paths, options).signal()
    return _spectra(signal, options) if signal.parts[0].sweep else _traces(signal)


def _no_trace(path: Path, what: str) -> InputError:
    return InputError(f"{path}: {what} holds a spectrum, and no trace; kp.estimate takes the file")


def _traces(signal: Signal) -> Traces:
    first = signal.parts[0]
    return Traces(
        signal.records, first.dt, signal.names, signal.name, signal.warnings, signal.stored
    )


def _spectra(signal: Signal, options: Options) -> Spectra:
    channel = signal.parts[0]
    assert channel.sweep is not None
    if signal.parts[1:]:
        raise InputError(
            f"{signal.names[0]} holds complex values against frequency, as a network analyser "
            "gives them, and no spectrum of power"
        )
    sweep, values = channel.sweep, np.array([record[:] for record in channel.records])
    settings = sweep.scale, channel.unit, sweep.rbw, sweep.averages
    about = signal.names, signal.name, signal.warnings, options.averages is None
    return Spectra(sweep.frequency, values, *settings, *about)
