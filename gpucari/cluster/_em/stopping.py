"""When a turn ends, and when a start stops.

The rules work field by field, so NumPy applies them to the states of many starts, and Numba
compiles them for one.
"""

from typing import Any

import numpy as np

# A turn takes up to a start's usual steps. More would gain little while the other axis is still
# wrong, so it goes on to so many only while each step gains more than that axis did in its turn.
MAX_STEPS = 50
_STEPS_BEFORE_MOMENTUM = 5
# A start is given up if so many iterations, each as good as its last, would not reach its target.
_PATIENCE = 20


def negligible_gain(state: Any) -> Any:
    """Return the gain of an iteration at which a start has converged."""
    relative = state["relative_tol"] * np.abs(state["association"])
    return np.minimum(relative, state["absolute_tol"]) + state["rounding_error"]


def takes_another_step(state: Any, n_steps: int, gain: Any) -> Any:
    """Tell whether a turn goes on after so many steps, of which the last had this gain."""
    outpaces_other_axis = (n_steps < MAX_STEPS) & (gain > state["last_gain"])
    has_steps_left = (n_steps < state["usual_steps"]) | outpaces_other_axis
    return has_steps_left & (gain > negligible_gain(state) / 2)


def momentum(n_steps: int) -> float:
    """Return the share of the weights' last change that VEM adds again, after so many steps.

    Where clusters overlap, EM creeps along for thousands of steps. The momentum t / (t + 3) of
    Nesterov (1983) makes that dozens. It is safe, because a step that gains nothing is not taken.
    """
    extra_steps = max(n_steps - _STEPS_BEFORE_MOMENTUM, 0)
    return extra_steps / (extra_steps + 3)


def end_turn(state: Any, turn_gain: Any) -> None:
    """Count a turn that has gained so much, and decide whether there will be another."""
    iteration_gain = turn_gain + state["last_gain"]  # infinite until both axes have had a turn
    state["turns"] = state["turns"] + 1
    state["last_gain"] = turn_gain
    state["converged"] = iteration_gain <= negligible_gain(state)
    state["given_up"] = state["criterion"] + _PATIENCE * iteration_gain < state["target"]
    stops = state["converged"] | state["given_up"]
    state["running"] = ~stops & (state["turns"] < state["max_turns"])
