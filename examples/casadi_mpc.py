"""A certificate as the terminal constraint of a CasADi MPC. Run it with `python examples/casadi_mpc.py`.

A cart must park just short of a wall. Its MPC looks a quarter of a second ahead, and braking from full speed takes
two seconds. So it sees the wall too late, unless each plan must end in the certified set.
"""

import casadi
import numpy as np
import sympy

import liftguard

WALL, GOAL, TOP_SPEED, SAMPLE_TIME, HORIZON = 1, 0.8, 2, 0.05, 5


def certify():
    """Recursive feasibility makes the certified set invariant under the held witness, as a terminal set must be."""
    p, v, u = sympy.symbols("p v u")
    model = liftguard.Model(
        states={p: (-3, 1.5), v: (-TOP_SPEED, TOP_SPEED)},
        inputs={u: (-1, 1)},
        dynamics={p: v, v: u},
        keep=[p <= WALL],
        sample_time=SAMPLE_TIME,
    )
    return liftguard.synthesize(model, recursively_feasible=True, barriers="together", barrier_degree=4, starts=1)


def step(x, u):
    """The exact motion over one sample."""
    return casadi.vertcat(x[0] + SAMPLE_TIME * x[1] + SAMPLE_TIME**2 / 2 * u, x[1] + SAMPLE_TIME * u)


def make_mpc(certificate=None):
    """A function from the state to the first input of the best plan, or to None if there is no plan."""
    opti = casadi.Opti()
    start, x, u = opti.parameter(2), opti.variable(2, HORIZON + 1), opti.variable(HORIZON)
    opti.minimize(casadi.sumsqr(x[0, :] - GOAL) + 0.01 * casadi.sumsqr(x[1, :]) + 0.001 * casadi.sumsqr(u))
    opti.subject_to([x[:, 0] == start, x[0, :] <= WALL, opti.bounded(-1, u, 1)])
    opti.subject_to([x[:, k + 1] == step(x[:, k], u[k]) for k in range(HORIZON)])
    if certificate is not None:
        low, high = np.array([state.bounds for state in certificate.model.states]).T
        opti.subject_to(certificate.to_casadi().barriers(x[:, -1]) >= 0)
        opti.subject_to(opti.bounded(low, x[:, -1], high))  # outside the domain, a barrier means nothing
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})

    def mpc(state):
        opti.set_value(start, state)
        try:
            return opti.solve().value(u[0])
        except RuntimeError:
            return None

    return mpc


def drive(mpc, steps=160):
    """The states of one run, and how often there was no plan. The cart then brakes."""
    states, failures = [np.array([-2.0, 0.0])], 0
    for _ in range(steps):
        u = mpc(states[-1])
        if u is None:
            u, failures = -np.sign(states[-1][1]), failures + 1
        states.append(step(states[-1], u).full().ravel())
    return np.array(states), failures


if __name__ == "__main__":
    for title, certificate in (("Without the certificate", None), ("With it", certify())):
        states, failures = drive(make_mpc(certificate))
        p = states[:, 0]
        print(f"{title}: {failures} steps with no plan; the cart gets to p = {p.max():.3f} and ends at {p[-1]:.3f}")
