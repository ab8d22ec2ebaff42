"""The safety filter as a Gymnasium wrapper. This needs the extra `gym`."""

import math
import numbers
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from liftguard import FilterResult, InputError, Kernels, MissingToolError, build

try:
    import gymnasium
    from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
except ImportError:
    raise MissingToolError("the wrapper needs Gymnasium. Install it with: pip install 'liftguard[gym]'") from None

__all__ = ["SafetyFilter", "VectorSafetyFilter"]

Reader = Callable[[Any, Any], Any]  # of the observation and the wrapped environment
Map = Callable[[Any], ArrayLike]

_ROUNDING = 4 * float(np.finfo(np.float32).eps)  # of an input's largest size: a cast, and a map in single precision
_STEP_TOLERANCE = 1e-6
_SHAPES = ("balls", "segments", "walls")


def _array(value: Any, shape: tuple[int, ...], what: str, remedy: str) -> NDArray[np.float64]:
    """`value` with the model's shape. A batch must have its environments along the first axis."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} is not an array of numbers. {remedy}") from None
    if array.size != math.prod(shape) or (len(shape) > 1 and array.shape[:1] != shape[:1]):
        raise InputError(f"{what} has shape {array.shape}, but {shape} is needed. {remedy}")
    return array.reshape(shape)


class _Guard:
    """What both wrappers do. `batch` is () for one environment, and (N,) for a vector of them."""

    def __init__(
        self,
        env: Any,
        target: Any,
        batch: tuple[int, ...],
        state: Reader | None,
        obstacles: Reader | None,
        to_input: Map | None,
        to_action: Map | None,
        dt: float | None,
    ) -> None:
        space = env.single_action_space if batch else env.action_space
        if not isinstance(space, gymnasium.spaces.Box) or not np.issubdtype(space.dtype, np.floating):
            raise InputError(f"the filter needs continuous actions, in a Box of floats, not {space}.")
        if (to_input is None) != (to_action is None):
            raise InputError("give both to_input and to_action, each the inverse of the other, or neither.")
        self.kernels = target if isinstance(target, Kernels) else build(target)
        self.batch, self.space = batch, space
        self.state, self.obstacles, self.to_input, self.to_action = state, obstacles, to_input, to_action
        self.observation: Any = None
        name, self.bounds = self.kernels.name, np.array([u.bounds for u in self.kernels.model.inputs]).T
        if obstacles is not None and not self.kernels.dimension:
            raise InputError(f"{name} takes no obstacles at run time. Add an [obstacles] table to its model.")
        if obstacles is None and self.kernels.dimension:
            raise InputError(f"{name} takes obstacles at run time. Give `obstacles`, which may return {{}}.")
        observed = (env.single_observation_space if batch else env.observation_space).shape
        if state is None and (observed is None or math.prod(observed) != self.kernels.nx):
            raise InputError(f"the observation has shape {observed}, but {name} has {self._states}. Give `state`.")
        if to_input is None and math.prod(space.shape) != self.kernels.nu:
            raise InputError(
                f"an action has shape {space.shape}, but {name} has {self.kernels.nu} inputs. "
                "Give to_input and to_action."
            )
        self._check_step(_steps_of(env) if dt is None else [dt])
        model = self.kernels.model
        if to_input is None and not (model.input_rows or model.varying_rows):  # or else a corner may never be asked for
            for corner in self.bounds:
                u = np.broadcast_to(corner, (*batch, len(corner)))
                self._action_for(u, np.zeros((*batch, *space.shape), space.dtype), np.ones(batch, bool))

    @property
    def _states(self) -> str:
        return f"the states {', '.join(x.name for x in self.kernels.model.states)}"

    def _check_step(self, steps: list[Any]) -> None:
        for step in steps:
            if not isinstance(step, numbers.Real) or not float(step) > 0:
                raise InputError(f"dt must be a positive number, not {step!r}.")
            if float(step) > (longest := float(self.kernels.model.longest_hold)) * (1 + _STEP_TOLERANCE):
                raise InputError(
                    f"the environment holds an action for {float(step):g}, but {self.kernels.name} is proved for holds "
                    f"of at most {longest:g}. Set sample_time to that step, and build it again."
                )

    def _input_for(self, action: Any) -> NDArray[np.float64]:
        u = action if self.to_input is None else self.to_input(action)
        return _array(u, (*self.batch, self.kernels.nu), "the result of to_input", "Return a value for each input.")

    def _action_for(self, u: NDArray[np.float64], nominal: NDArray[Any], intervened: ArrayLike) -> NDArray[Any]:
        """An action of the space that applies `u`, to within rounding."""
        wanted = u if self.to_action is None else self.to_action(u.copy())
        wanted = _array(wanted, nominal.shape, "the result of to_action", "Return an action of the environment.")
        # The answer lies on a constraint that the nominal action breaks, so it is rounded away from that action.
        cast = wanted.astype(self.space.dtype)
        is_back = np.sign(cast - wanted) * np.sign(nominal - wanted) > 0
        cast = np.where(is_back, np.nextafter(cast, np.where(cast > wanted, -np.inf, np.inf).astype(cast.dtype)), cast)
        is_changed = np.reshape(intervened, (*self.batch, *[1] * len(self.space.shape)))
        action = np.clip(np.where(is_changed, cast, nominal), self.space.low, self.space.high)
        applied = self._input_for(action.copy())
        is_kept = (np.abs(applied - u) <= _ROUNDING * np.abs(self.bounds).max(axis=0)).all(axis=-1)
        if not is_kept.all():
            raise InputError(
                f"the filter can ask for the input {u[~is_kept][0]}, but the nearest action of {self.space} applies "
                f"{applied[~is_kept][0]}. Narrow [inputs] to what the actions reach, or correct to_input and to_action."
            )
        return action

    def _world(self, world: Any) -> Mapping[str, Any]:
        if not isinstance(world, Mapping) or not world.keys() <= set(_SHAPES):
            raise InputError(f"`obstacles` must return a dictionary with any of the keys {', '.join(_SHAPES)}.")
        return world

    def _filter(self, x: NDArray[np.float64], u_nom: NDArray[np.float64], env: Any) -> FilterResult:
        world = {} if self.obstacles is None else self.obstacles(self.observation, env)
        if not (self.batch and isinstance(world, list | tuple)):
            return self.kernels.filter(x, u_nom, **self._world(world))
        if len(world) != len(x):
            raise InputError(f"`obstacles` returned {len(world)} worlds for {len(x)} environments. Give one for each.")
        results = [self.kernels.filter(*row, **self._world(own)) for *row, own in zip(x, u_nom, world, strict=True)]
        return FilterResult(*map(np.array, zip(*results, strict=True)))

    def apply(self, action: Any, env: Any) -> tuple[NDArray[Any], dict[str, Any]]:
        """The safe action, and what `info` says of it."""
        if self.observation is None:
            raise gymnasium.error.ResetNeeded("Call reset before step: the filter needs the state.")
        state = self.observation if self.state is None else self.state(self.observation, env)
        x = _array(state, (*self.batch, self.kernels.nx), "the state", f"Make `state` return {self._states}.")
        nominal = _array(action, (*self.batch, *self.space.shape), "the action", "Draw it from the action space.")
        with np.errstate(over="ignore"):  # the filter reports what is not finite
            nominal = nominal.astype(self.space.dtype)  # first, so that it judges what would be applied
        u_nom = self._input_for(nominal.copy())
        result = self._filter(x, u_nom, env)
        safe = self._action_for(result.u, nominal, result.intervened)
        report = {"status": result.status, "intervened": result.intervened, "barrier": result.barrier}
        return safe, report | {"state": x, "u_nom": u_nom, "u": self._input_for(safe.copy()), "action": safe.copy()}


def _steps_of(env: Any) -> list[Any]:
    """The `dt` of each environment, where it has one."""
    base = env.unwrapped
    if hasattr(base, "dt"):
        steps = [base.dt]
    elif isinstance(base, VectorEnv) and hasattr(base, "call"):
        # A worker dies if it is asked for an attribute that it lacks.
        steps = list(base.call("dt")) if all(base.call("has_wrapper_attr", "dt")) else []
    else:
        steps = []
    return [step for step in steps if isinstance(step, numbers.Real)]


class SafetyFilter(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Filters each action, and reports what it did in `info["liftguard"]`.

    `target` is `Kernels`, or anything that `build` takes. `state(observation, env)` gives the model's state, and
    `obstacles(observation, env)` the keyword arguments of `Kernels.filter`. `to_input` and `to_action` map between
    actions and the model's inputs. `dt` is how long an action is held, by default the environment's own `dt`.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        target: Any,
        *,
        state: Reader | None = None,
        obstacles: Reader | None = None,
        to_input: Map | None = None,
        to_action: Map | None = None,
        dt: float | None = None,
    ) -> None:
        if isinstance(env, VectorEnv):
            raise InputError("this is a vector environment. Wrap it in VectorSafetyFilter.")
        options: dict[str, Any] = {"state": state, "obstacles": obstacles, "to_input": to_input, "to_action": to_action}
        gymnasium.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, target=target, dt=dt, **options)
        gymnasium.Wrapper.__init__(self, env)
        self._guard = _Guard(env, target, (), dt=dt, **options)
        self.kernels = self._guard.kernels

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._guard.observation = deepcopy(observation)  # the caller may change its own in place
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        safe, report = self._guard.apply(action, self.env)
        observation, reward, terminated, truncated, info = self.env.step(safe)
        self._guard.observation = deepcopy(observation)
        # Gymnasium gathers plain numbers into arrays, but not the members of an enumeration.
        report["status"] = int(report["status"])
        return observation, reward, terminated, truncated, {**info, "liftguard": report}


class VectorSafetyFilter(VectorWrapper):
    """`SafetyFilter` for a vector environment, with one call of the filter a step. The functions get whole batches."""

    def __init__(
        self,
        env: VectorEnv,
        target: Any,
        *,
        state: Reader | None = None,
        obstacles: Reader | None = None,
        to_input: Map | None = None,
        to_action: Map | None = None,
        dt: float | None = None,
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise InputError("this is not a vector environment. Wrap it in SafetyFilter.")
        super().__init__(env)
        self._guard = _Guard(env, target, (env.num_envs,), state, obstacles, to_input, to_action, dt)
        self.kernels = self._guard.kernels
        # The attribute comes first, since environments of one class can share their metadata.
        mode = getattr(env.unwrapped, "autoreset_mode", env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._resets_next_step = AutoresetMode(mode) is AutoresetMode.NEXT_STEP
        self._is_resetting = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        is_reset = (options or {}).get("reset_mask", True)  # the environment takes it out of the options
        observations, infos = self.env.reset(seed=seed, options=options)
        self._guard.observation = deepcopy(observations)
        self._is_resetting = self._is_resetting & np.logical_not(is_reset)
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        safe, report = self._guard.apply(actions, self.env)
        observations, rewards, terminated, truncated, infos = self.env.step(safe)
        self._guard.observation = deepcopy(observations)
        acted = ~self._is_resetting  # the others ignored their actions
        for values in report.values():
            values[~acted] = 0
        report |= {f"_{key}": acted.copy() for key in report}
        self._is_resetting = np.logical_or(terminated, truncated) & self._resets_next_step
        return observations, rewards, terminated, truncated, {**infos, "liftguard": report, "_liftguard": acted}
