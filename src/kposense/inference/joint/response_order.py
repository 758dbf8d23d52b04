"""How many parameters each detector's chain gets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.residuals import MISFIT, probability_of
from kposense.inference.joint.starts import global_optima
from kposense.likelihood.whittle_response import fit_response
from kposense.records import Array
from kposense.spectral.chain import Chain
from kposense.spectral.detectors import Detector
from kposense.spectral.response import Response

_PENALTY = 4.0  # the deviance that one more parameter of the response has to save
_RISE = 6.0  # and that noise which rises at low frequency has to save
_GROSS = 2.0  # the model's `excess`
_STEEP = 4  # a family this far down the list describes nearly any smooth filter
_BY_CHANCE = 0.003  # or many of them together: a saving that noise gives this rarely


def with_simplest_chains(model: JointModel) -> tuple[JointModel, Optima]:
    """Give each detector the simplest chain that its data accepts, and find the optima then."""
    is_survey = model.likelihood.layout.is_survey
    optima = global_optima(model, tolerance=0.1) if is_survey else global_optima(model)
    if is_survey and model.is_acceptable(optima.deviances[0], 3):
        return model, optima
    for _ in range(2):  # the optima can move far once the responses are right
        starts, detectors = optima.points[:3], model.likelihood.detectors
        if not model.is_acceptable(optima.deviances[0], 3):  # so it may be the wrong optimum
            steep = [steep_chain(each) for each in detectors]
            others = global_optima(model.rough.with_likelihood(chains=steep), tolerance=0.1)
            starts = np.vstack([starts, others.points[:2]])
        chosen = [_simplest(model.rough, each, starts) for each in detectors]
        if all(map(_is_same, chosen, model.likelihood.chains)):
            break
        model = model.with_likelihood(chains=chosen)
        optima = global_optima(model)
    return model, optima


def steep_chain(detector: Detector) -> Chain:
    """One that describes nearly any smooth filter."""
    return detector.chain.with_response(detector.responses[:_STEEP][-1])


def deviance_of_noise(model: JointModel, *, finer: bool = True) -> float:
    """The deviance if there is no oscillator. A chain may be `finer`, at its penalty."""
    total = 0.0
    for detector, chosen in zip(model.likelihood.detectors, model.likelihood.chains, strict=True):
        chains = [chosen]
        if finer:
            later = detector.responses[detector.responses.index(chosen.response) + 1 :]
            chains += map(chosen.with_response, later)
        options, flat = [], detector.of_vacuum()
        for chain in chains:
            fit = fit_response(detector, chain, flat)
            if chain is chosen or chain.is_plausible(fit.parameters[0], detector.count):
                options.append(fit.deviance[0] + _penalty(chain, chosen))
        total += min(options)
    return total


def _simplest(model: JointModel, detector: Detector, starts: Array) -> Chain:
    """First without noise that rises at low frequency, and then with it if that fits better."""
    kept, best = _simplest_response(model, detector, detector.chain, starts)
    rising = detector.with_rising_noise()
    if rising is None or (detector.calibrated and not _pump_off_rises(detector, rising)):
        return kept
    # A response that needed many parameters may have stood in for the rise.
    responses = detector.responses[: detector.responses.index(kept.response) + 1]
    starts = best.points[:1] if len(responses) == 1 else np.vstack([best.points[:1], starts[:1]])
    rising, found = _simplest_response(model, detector, rising, starts, responses)
    saved = best.deviances[0] - found.deviances[0] + _penalty(kept, rising)
    alone = model.with_likelihood(detectors=[detector], chains=[rising])
    return rising if saved > _RISE and alone.excess(found.deviances[0]) == 1 else kept


def _pump_off_rises(detector: Detector, rising: Chain) -> bool:
    """Whether that trace shows the rise by itself. If not, it would only mend a wrong device."""
    count = np.full_like(detector.count, 1e-9)
    count[detector.reference.rows] = detector.count[detector.reference.rows]
    alone, flat = replace(detector, count=count), detector.of_vacuum()
    plain, risen = (
        fit_response(alone, each, flat).deviance[0] for each in (detector.chain, rising)
    )
    return bool(plain - risen > _PENALTY)


def _simplest_response(
    model: JointModel,
    detector: Detector,
    chain: Chain,
    starts: Array,
    responses: Sequence[Response] = (),
) -> tuple[Chain, Optima]:
    kept, best = chain, None
    for tried in map(chain.with_response, responses or detector.responses):
        alone = model.with_likelihood(detectors=[detector], chains=[tried])
        found = minimise(alone, starts, tolerance=0.05).ranked()
        if best and found.deviances[0] + _penalty(tried, kept) >= best.deviances[0]:
            if alone.is_acceptable(found.deviances[0], 1.5):
                break
        elif not best or tried.is_plausible(
            alone.solve(found.points[0])[0].parameters[0], detector.count
        ):
            kept, best = tried, found
        # A response that suits the pump-off trace is not to blame for a gross misfit.
        is_gross = alone.excess(found.deviances[0]) > _GROSS
        if is_gross and detector.calibrated and probability_of(detector, tried.response) > MISFIT:
            break
    assert best is not None
    return kept, best


def _is_same(one: Chain, other: Chain) -> bool:
    return one.response is other.response and (one.rise is None) == (other.rise is None)


def _penalty(chain: Chain, simpler: Chain) -> float:
    """The deviance that the further parameters must save. Ripple needs dozens at once."""
    more = chain.response.basis.shape[1] - simpler.response.basis.shape[1]
    return min(_PENALTY * more, chdtri(more, _BY_CHANCE)) if more > 0 else 0.0
