"""Fit the skew-normal curve to each histogram."""

from kposense.paper.histogram import Histograms
from kposense.paper.peak import fit_peaks
from kposense.study.job import current_job


def fitted(table):
    peaks = fit_peaks(Histograms(table["left"], table["width"], table["counts"]), job["records"])
    return [
        {"repeat": repeat, "time": time, "ok": peak.ok, **vars(peak)}
        for repeat, time, peak in zip(table["repeat"], table["time"], peaks, strict=True)
    ]


with current_job() as job:
    job.write_repeats("fits", map(fitted, job.read_repeats("histograms")))
