"""From a joint fit to the errors of ε and κ that the next drive has to allow for."""

import math

import numpy as np

from kposense.inference.calibration import Calibration
from kposense.inference.joint.model import JointModel
from kposense.records import Array
from kposense.sensor import DEVICE
from kposense.spectral.measurement import Measurement


def calibration_of(
    last: Measurement, model: JointModel, best: Array, covariance: Array, undetermined: list[str]
) -> Calibration:
    """Those of the `last` measurement, which the next drive is set against.

    Args:
        covariance: of ω and the model's unknowns.
    """
    parameters = model.parameters
    trials = parameters.settings(best[np.newaxis])[-1]
    fitted = {name: getattr(model.sensors(best)[-1], name) for name in last.free if name in DEVICE}
    epsilon, kappa = float(trials.pump_on.epsilon[0]), float(trials.devices.kappa[0])
    offsets = (
        epsilon - fitted.get("epsilon", last.sensor.epsilon),
        kappa - fitted.get("kappa", last.sensor.kappa),
    )

    slopes = np.zeros((3, len(best)))  # of its ω, ε and κ, against the reported values
    slopes[0, 0] = 1
    for column, unknown in enumerate(parameters.unknowns, 1):
        ratio = unknown.sizes[-1] / unknown.sizes[unknown.first]
        slopes[1, column] = ratio * {"epsilon": 1, "ripple": epsilon}.get(unknown.name, 0)
        slopes[2, column] = ratio * (unknown.name == "kappa")
    joint = slopes @ covariance @ slopes.T

    of_epsilon = last.uncertainties.get("epsilon", 0.0)
    of_epsilon = math.sqrt(joint[1, 1]) if "epsilon" in {*fitted} - {*undetermined} else of_epsilon
    of_kappa = math.sqrt(joint[2, 2]) if "kappa" in fitted else last.uncertainties.get("kappa", 0.0)
    drive = fitted.get("epsilon", last.sensor.epsilon if last.drive_error else 0.0)
    if last.drive_error and not drive:  # a share of a drive that was off
        of_epsilon, drive, joint[1, 1] = last.drive_error, 1.0, last.drive_error**2
    return Calibration(
        parameters.omegas,
        (of_epsilon, of_kappa),
        drive,
        offsets,
        joint,
        fitted,
        tuple(undetermined),
        last.offset,
    )
