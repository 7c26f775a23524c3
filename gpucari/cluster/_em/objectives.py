"""The criteria that EM can maximise, and the order in which a start goes through them."""

from typing import NamedTuple

from gpucari import _families


class Objective(NamedTuple):
    """A criterion, and the kind of E-step that raises it.

    With `soft` E-steps this is variational EM (VEM), whose criterion is the evidence lower bound
    (ELBO). With hard ones it is classification EM (CEM), whose criterion is the complete
    log-likelihood. CROINFO is CEM for Poisson counts with equal proportions. All are in Govaert and
    Nadif, *Co-Clustering*, 2013, chapters 2 to 5.
    """

    family: int
    proportions: bool = False  # whether the clusters' probabilities are estimated
    soft: bool = False

    def warm_ups(self) -> list["Objective"]:
        """Return the objectives that lead from a random start up to this one.

        On random labels, estimated proportions or soft steps would merge most clusters, so hard
        steps with equal proportions come first. Only soft steps can then get from clusters of
        similar sizes to very unequal ones, so CEM takes those too.
        """
        simplest = Objective(_families.POOLED if self.family == _families.GAUSSIAN else self.family)
        if self == simplest:
            return []
        if self.soft:
            return [simplest]
        return [simplest, self._replace(soft=True)]
