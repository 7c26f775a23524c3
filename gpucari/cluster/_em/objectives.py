"""The criteria that a fit improves, one after another."""

from typing import NamedTuple

from gpucari import _families


class Objective(NamedTuple):
    """A criterion, and the kind of step that improves it."""

    family: int
    proportions: bool = False  # whether the clusters' probabilities are estimated
    soft: bool = False

    def warm_ups(self) -> list["Objective"]:
        """Return the stages that lead from a random start up to this one.

        On random labels, estimated proportions or soft steps would merge most clusters, so hard
        steps with equal proportions come first. Only soft steps can then get from clusters of
        similar sizes to very unequal ones.
        """
        plain = Objective(_families.POOLED if self.family == _families.GAUSSIAN else self.family)
        if self == plain:
            return []
        return [plain] if self.soft else [plain, self._replace(soft=True)]
