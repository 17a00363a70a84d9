"""The one hook by which a result asks `presentation` to show it."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def _presentation() -> ModuleType:
    # It lies above the packages that define results, so it is imported only when one is shown.
    return importlib.import_module("vlcsim.presentation.results")


class Shown:
    """A result that shows its tables at the prompt and in a notebook.

    A dataclass needs `repr=False`, or it would replace `__repr__`.
    """

    def __repr__(self) -> str:
        return _presentation().result_text(self)

    def _repr_html_(self) -> str:
        return _presentation().result_html(self)


class Tabular(Shown):
    """A result whose numbers also form one DataFrame."""

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the numbers, unrounded, in a DataFrame whose index holds their names."""
        return _presentation().result_dataframe(self)
