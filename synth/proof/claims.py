"""The claims of a certificate that need no multipliers: sizes, ranges, and which barrier answers for what."""

from fractions import Fraction

from synth.certificate_data import JOINT_METHODS, Barrier, CertificateData, Guarantees
from synth.errors import ProofError
from synth.proof.conditions import constant_term, exact
from synth.proof.edges import steered_edges
from synth.proof.invariance import GUST
from synth.proof.tube import OWN_RESERVE, SIDES, allowances, has_tube, lag_name
from synth.proof.vertices import is_admissible
from synth.proof.zero_order_hold import HOLD_EXTRAS
from synth.representations.polynomials import fraction, variables
from synth.representations.system import Polynomial, PolynomialSystem


def require(claim: object, failure: str) -> None:
    if not claim:
        raise ProofError(f"the certificate is not valid: {failure}. Make a new one with `python -m synth run`.")


def constant_value(polynomial: Polynomial) -> Fraction:
    require(polynomial.is_constant(), "a polynomial stands where a number is due")
    return fraction(constant_term(polynomial))


def require_doubles(polynomial: Polynomial) -> None:
    require(all(exact(Fraction(float(c))) == c for c in polynomial.coeffs()), "a coefficient is not a double")


def check_claims(certificate: CertificateData) -> None:
    require(certificate.barriers, "it has no barrier")
    require(not certificate.model.needs_stopping, "its model has obstacles or free states, which barriers cannot serve")
    require(certificate.model.is_state_exact or not certificate.system.seams, "it has seams, and a delay or an error")
    require(not certificate.guarantees.passive, "only a stopping certificate is passive")
    require(certificate.barriers[0].witness, "its first barrier has no witness")
    require(certificate.rate_bound <= certificate.model.gamma, "its rate bound exceeds gamma")
    require(certificate.guarantees.robust == bool(certificate.model.disturbances), "it misstates its robustness")
    require(set(certificate.guarantees.kept_edges) <= set(certificate.system.walls), "it keeps an unknown edge")
    for barrier in certificate.barriers:
        _check_barrier(certificate.system, barrier)
    if certificate.method in JOINT_METHODS:
        _check_joint(certificate)
    else:
        _check_bank(certificate)


def _check_barrier(system: PolynomialSystem, barrier: Barrier) -> None:
    require(len(barrier.witness) in (0, len(system.inputs)), "a witness has the wrong number of inputs")
    require(len(barrier.rates) == len({piece.sector for piece in system.pieces}), "a sector has no multiplier")
    require(GUST not in barrier.extras or len(barrier.rates) == 1, "a gust needs pieces that share their region")
    require(set(barrier.guards) <= {*system.constraints, *system.walls}, "a barrier guards an unknown constraint")
    for polynomial in (barrier.polynomial, *barrier.witness, *barrier.rates, *barrier.extras.values()):
        used = variables(polynomial)
        require(used <= set(system.active), "a polynomial uses a variable that the dynamics do not describe")
        # A multiple of an equality is invisible to the proof, but not to a filter at a state slightly off it.
        require(system.reduce(polynomial) == polynomial, "a polynomial is not reduced modulo the equalities")
        require_doubles(polynomial)
    for seam in system.seams:
        sides = barrier.polynomial.subs({seam: -1}), barrier.polynomial.subs({seam: 1})
        require(sides[0] == sides[1], "a barrier differs between the angles -pi and pi")


def _check_joint(certificate: CertificateData) -> None:
    system, guarantees = certificate.system, certificate.guarantees
    guarded = {name for barrier in certificate.barriers for name in barrier.guards}
    require(guarded >= set(system.constraints), "a constraint has no barrier")
    kept = guarded | set(guarantees.kept_edges)
    require(not guarantees.closed or kept >= set(system.walls), "it claims to be closed, but a wall has no barrier")
    if certificate.alternatives:
        _check_alternatives(certificate)
    hold = guarantees.longest_sample_time
    require(guarantees.recursively_feasible == (hold is not None), "its sample time and its guarantees disagree")
    if hold is not None:
        require(certificate.method == "ldbb", "recursive feasibility needs lifted dynamics")
        require(hold >= certificate.model.sample_time, "it does not support the model's sample time")
        longest = hold + certificate.model.jitter + certificate.model.delay
        require(certificate.rate_bound * longest <= 1, "its rate bound is too large for its longest sample time")
        is_covered = hold == certificate.model.sample_time or not system.varying_limits
        require(is_covered, "input limits that depend on the state are proved for the model's sample time alone")
        (_check_tube if has_tube(certificate) else _check_curvature_bounds)(certificate)


def _check_alternatives(certificate: CertificateData) -> None:
    barriers, count = certificate.barriers, certificate.alternatives
    require(all(barrier.is_alternative for barrier in barriers[:count]), "its alternatives do not come first")
    require(all(bool(b.witness) == b.is_alternative for b in barriers), "the alternatives alone must have witnesses")
    require(len({frozenset(b.guards) for b in barriers[:count]}) == 1, "its alternatives guard different constraints")
    require(count < len(barriers), "it has alternatives, but no other barrier")
    # Another alternative can become the largest during a hold.
    require(not certificate.guarantees.recursively_feasible, "alternatives cannot be recursively feasible")


def _check_tube(certificate: CertificateData) -> None:
    leader, *followers = certificate.barriers
    require(not any(barrier.witness for barrier in followers), "a tube needs one witness for all barriers")
    require(constant_value(leader.extras[OWN_RESERVE]) > 0, "its reserve is not positive")
    lags = {lag_name(side, place) for side in SIDES for place in range(len(leader.witness))}
    require(lags <= set(leader.extras), "an input has no tube")
    for name in allowances(certificate.system):
        require(name in leader.extras, "its tube does not allow for the delay or an estimate's error")
        constant_value(leader.extras[name])  # raises unless it is a number


def _check_curvature_bounds(certificate: CertificateData) -> None:
    # These conditions say nothing of a steered edge during a hold.
    is_guarded = certificate.guarantees.closed and not steered_edges(certificate)
    require(is_guarded, "recursive feasibility without a tube needs a closed set")
    require(not certificate.system.varying_limits, "input limits that depend on the state need a tube")
    require(certificate.model.is_state_exact and not certificate.model.jitter, "delay, jitter and errors need a tube")
    for barrier in certificate.barriers:
        require(set(HOLD_EXTRAS) <= set(barrier.extras), "a barrier has no curvature bound")
        constant_value(barrier.extras["jerk"])  # raises unless it is a number


def _check_bank(certificate: CertificateData) -> None:
    system, guarantees = certificate.system, certificate.guarantees
    allowed = Guarantees(robust=guarantees.robust, kept_edges=guarantees.kept_edges)
    require(guarantees == allowed, "a bank is neither closed nor recursively feasible")
    require(not system.varying_limits, "a bank cannot meet input limits that depend on the state")
    require(not steered_edges(certificate), "a bank cannot steer clear of an edge")
    for barrier in certificate.barriers:
        require(not barrier.is_alternative, "a bank has levels, and marks no barrier as an alternative")
        require({"band", "descent"} <= set(barrier.extras), "a barrier of the bank has no transit time")
        require(
            min(constant_value(barrier.extras[key]) for key in ("band", "descent")) > 0,
            "a transit time is not positive",
        )
        require(barrier.witness, "a barrier of the bank has no control")
        require(set(barrier.guards) == set(system.constraints), "a barrier of the bank ignores a constraint")
        require(is_admissible(system, tuple(map(constant_value, barrier.witness))), "a fixed control is not admissible")
        require(max(map(constant_value, barrier.rates)) <= certificate.rate_bound, "a rate exceeds the rate bound")
