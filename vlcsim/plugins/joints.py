"""A loaded joint distribution. It is code and not a table, so it is checked at every call."""

import pickle
import threading
from contextlib import nullcontext
from typing import Any

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.base.parallel import on_one_thread
from vlcsim.distributions.joint import Dependent
from vlcsim.distributions.joint_contract import (
    QUICK_POINTS,
    joint_values,
    require_same,
    verify_joint,
)
from vlcsim.distributions.multivariate import JointlyNormal, MultivariateNormal
from vlcsim.distributions.univariate import TAIL
from vlcsim.plugins.loading import running_plugin
from vlcsim.plugins.processes import pack

_KNOWN_U = np.array([[0.37, 0.61, 0.83]])  # Any point would do.
# Users' code need not be thread-safe. One lock serves all of it, since objects can share state.
_USERS_CODE = threading.RLock()


class CheckedJoint:
    """A `VectorDistribution` whose errors name its plugin, and which can be sent to a worker."""

    def __init__(self, label: str, source: Any) -> None:
        """Verify the source. Call this inside `running_plugin`, so that errors name the plugin."""
        verify_joint(source, QUICK_POINTS)
        self.label, self.dimensions, self._source = label, int(source.dimensions), source
        self._known = joint_values(source, _KNOWN_U[:, : self.dimensions])

    def variables(self) -> Dependent:
        """Return it in the form that the simulator and the integration take."""
        is_normal = type(self._source) is MultivariateNormal
        return JointlyNormal(self._source, self) if is_normal else Dependent(self)

    def from_uniform(self, u: Floats) -> Floats:
        # One more row, whose values are known, shows if the answers change in the course of a run.
        rows = np.empty((len(u) + 1, self.dimensions), order="F")
        np.clip(u, TAIL, 1 - TAIL, out=rows[:-1])
        rows[-1] = _KNOWN_U[0, : self.dimensions]
        is_built_in = type(self._source).__module__ == MultivariateNormal.__module__
        turn = nullcontext() if is_built_in else _USERS_CODE
        # If the code calls vlcsim, any threads of that call could wait for this lock for ever.
        with turn, on_one_thread(), running_plugin(self.label):
            values = joint_values(self._source, rows)
            require_same(values[-1:], self._known)
        return values[:-1]

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the code itself, because a worker does not have a plugin's file or notebook."""
        try:
            return vars(self) | {"_source": pack(self._source)}
        except Exception as error:
            raise VlcsimError(
                f"{self.label} cannot be sent to another process: {error}. Let it keep only plain "
                "data, and no object such as an open file."
            ) from error

    def __setstate__(self, state: dict[str, Any]) -> None:
        """If unpickling fails, the error is kept for the run, so the worker survives."""
        vars(self).update(state)
        try:
            self._source = pickle.loads(self._source)
        except Exception as error:
            self._source = _Missing(str(error))


class _Missing:
    def __init__(self, reason: str) -> None:
        self._reason = reason

    def from_uniform(self, u: Floats) -> Floats:
        raise VlcsimError(
            f"a worker cannot load it: {self._reason}. Install it there, or give it as a file"
        )
