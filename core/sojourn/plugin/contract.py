"""The contract between Sojourn and a model.

A model declares its parameters and outputs, and evaluates a batch of points. Sojourn does the rest:
it validates the input, converts units, cuts the grid into batches, stores and searches. It is free to
cut the grid anywhere, so a point's values must not depend on the other points of its batch.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from sojourn.plugin.batch import Batch
from sojourn.plugin.declaration import Output, Parameter

Given: TypeAlias = Mapping[str, Any]
"""Every value that each parameter takes in a study, by the parameter's name.

`Model.check` and `Model.estimated` get one. A number has a flat array, and a setting has a list.
Defaults are filled in, a parameter with no value is absent, and a searched range is given by its ends.
"""


class Model(ABC):
    """The base class of a model, which turns parameters into outputs.

    A subclass needs `name`, `parameters`, `outputs` and `evaluate`, and a docstring whose first line is
    its summary. The rest is optional. Several threads may call one model at once.

    Attributes
    ----------
    name : str
        Its name in studies.
    parameters : sequence of Parameter
        Its inputs.
    outputs : sequence of Output
        Its results, the main one first.
    version : str, default "1"
        Change it when results change, so that stored ones are not mixed with new ones. With
        `changed_since`, they resume and only what changed is recomputed.
    assumptions : sequence of str
        Sentences for the report: what must hold for the answer to be right.
    example_optimize : mapping, optional
        The ``optimize`` section of the starter study.
    example_question : str, optional
        What that study asks, in plain words. The page of ``sojourn serve`` opens on these.

    See Also
    --------
    model : Make a model of a plain function.
    sojourn.testing.check_model : Check that a model keeps this contract.

    Examples
    --------
    >>> import sojourn
    >>> class Replicas(sojourn.Model):
    ...     "How many replicas keep data available."
    ...     name = "replicas"
    ...     parameters = (
    ...         sojourn.Parameter("replicas", "Copies of the data", type=int, at_least=1),
    ...         sojourn.Parameter("down", "Probability that a copy is down", at_least=0, at_most=1),
    ...     )
    ...     outputs = (sojourn.Output("availability", "Probability that some copy is up"),)
    ...
    ...     def evaluate(self, batch, outputs):
    ...         return {"availability": 1 - batch["down"] ** batch["replicas"]}
    >>> sojourn.evaluate(Replicas(), replicas=[1, 2, 3], down=0.1).availability.values
    array([0.9  , 0.99 , 0.999])
    """

    name: str
    parameters: Sequence[Parameter]
    outputs: Sequence[Output]
    version: str = "1"
    assumptions: Sequence[str] = ()
    example_optimize: Mapping[str, Any] | None = None
    example_question: str = ""

    @abstractmethod
    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        """Compute outputs at every point of a batch.

        A point's values must not depend on the other points of its batch. If this method raises, Sojourn
        finds the points at fault and marks them as failed.

        Parameters
        ----------
        batch : Batch
            The points.
        outputs : collection of str
            The outputs that are needed. Skip the work that only others need.

        Returns
        -------
        mapping of str to array_like
            Each of `outputs`, with an axis of points and then one for each of its questions. It may be a
            scalar, or have length 1 along any axis. A missing ``<name>_error`` is taken as 0.

        Examples
        --------
        With a question, the other numbers become columns, so that they broadcast against it.

        >>> import numpy as np
        >>> import sojourn
        >>> class Survival(sojourn.Model):
        ...     name = "survival"
        ...     parameters = (
        ...         sojourn.Parameter("rate", "Failure rate", unit="1/time"),
        ...         sojourn.Parameter("time", "Mission time", unit="time", question=True),
        ...     )
        ...     outputs = (sojourn.Output("reliability", "Of the mission", questions=("time",)),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"reliability": np.exp(-batch["rate"][:, None] * batch["time"])}
        >>> sojourn.evaluate(Survival(), rate=[0.1, 1], time=[0, 1, 2]).reliability.values.round(3)
        array([[1.   , 0.905, 0.819],
               [1.   , 0.368, 0.135]])
        """

    def check(self, given: Given, outputs: Collection[str]) -> None:  # noqa: B027
        """Refuse a study that makes no sense as a whole, before anything is computed.

        When the user names no outputs, a cheap one that this refuses is left out, unless it is the first.

        Parameters
        ----------
        given : Given
            Every value that each parameter takes in the study.
        outputs : collection of str
            The requested outputs.

        Raises
        ------
        InputError
            With the parameter at fault as its `key`, so that the user is shown its line.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def check(self, given, outputs):
        ...         if given["spares"].max() > 50:
        ...             raise sojourn.InputError("the shelf holds at most 50", key="spares")
        >>> sojourn.evaluate(Spares(), spares=[10, 100])
        Traceback (most recent call last):
            ...
        sojourn.errors.InputError: spares: the shelf holds at most 50
        """

    def omitted(self, given: Given) -> Collection[str]:
        """Name the cheap outputs that say nothing in a study. They are computed only if the user names them.

        Parameters
        ----------
        given : Given
            Every value that each parameter takes in the study.

        Returns
        -------
        collection of str
            Outputs to leave out of the default ones.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock"), sojourn.Parameter("price", "Of one"))
        ...     outputs = (sojourn.Output("stockout", "Of running out"), sojourn.Output("cost", "Of all"))
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** batch["spares"], "cost": batch["spares"] * batch["price"]}
        ...
        ...     def omitted(self, given):
        ...         return [] if given["price"].any() else ["cost"]
        >>> "cost" in sojourn.evaluate(Spares(), spares=3, price=0)
        False
        """
        return ()

    def estimated(self, given: Given) -> Collection[str]:
        """Name the outputs that may be estimates in a study.

        Parameters
        ----------
        given : Given
            Every value that each parameter takes in the study.

        Returns
        -------
        collection of str
            Outputs declared with ``error=True``. Their ``<name>_error`` is computed along with them.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out", error=True),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def estimated(self, given):
        ...         return ["stockout"] if given["spares"].max() > 50 else []
        >>> "stockout_error" in sojourn.evaluate(Spares(), spares=10)
        False
        >>> "stockout_error" in sojourn.evaluate(Spares(), spares=100)
        True
        """
        return ()

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        """Bound an output cheaply, so that a search can rule candidates out without evaluating them.

        A wrong bound gives a wrong optimum. `sojourn.testing.check_model` tests the bounds on a few points.

        Parameters
        ----------
        batch : Batch
            The candidates.
        output : str
            The output to bound.

        Returns
        -------
        tuple of array_like, or None
            The lower and the upper bound, each shaped as `evaluate` may shape the output. None if there
            are none.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     "How many spares keep a stockout rare."
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def bounds(self, batch, output):
        ...         return 0.0, 1 / (batch["spares"] + 2)
        >>> from sojourn.testing import check_model
        >>> check_model(Spares(), spares=[0, 9])
        """
        return None

    def advise(self, design: Batch, broken: Mapping[str, float]) -> Sequence[str]:
        """Suggest what to change when no candidate of a search is feasible.

        Parameters
        ----------
        design : Batch
            The candidate that is nearest to feasible, as a batch of one point.
        broken : mapping of str to float
            The limit of each output that violates a constraint there.

        Returns
        -------
        sequence of str
            Sentences for the answer and the report.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def advise(self, design, broken):
        ...         return [f"{design['spares'][0]} spares are too few for {broken['stockout']}."]
        >>> search = {"minimize": "spares", "over": {"spares": [1, 2]}, "subject_to": "stockout <= 0.01"}
        >>> answer = sojourn.run({"model": Spares(), "optimize": search}).answer
        >>> "2 spares are too few for 0.01." in answer
        True
        """
        return ()

    def cross_check(self, design: Batch) -> Sequence[str]:
        """Hold a design against what the user's own data recorded.

        Parameters
        ----------
        design : Batch
            A feasible optimum, or without a search a grid point, as a batch of one point. Its `note`
            gives a warning, as when the model and the record disagree.

        Returns
        -------
        sequence of str
            Sentences for the answer and the report.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def cross_check(self, design):
        ...         short = sum(demand > design["spares"][0] for demand in (0, 1, 4, 0))
        ...         return [f"This stock ran out in {short} of the 4 months on record."]
        >>> print(sojourn.run({"model": Spares(), "parameters": {"spares": 3}}).answer)
        Here stockout is 0.0625.
        This stock ran out in 1 of the 4 months on record.
        """
        return ()

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        """Say which values of an earlier version have been corrected, so that its results can resume.

        A run recomputes just those, and warns that it did. `sojourn.load` gives what was stored.

        Parameters
        ----------
        version : str
            The version that computed the stored values.
        batch : Batch
            Their points.

        Returns
        -------
        mapping of str to array_like of bool, or None
            For each output that may have changed, where: True, a mask over the points, or a mask shaped
            as `evaluate` shapes the output. Its ``<name>_error`` goes with it. The key ``"status"`` marks
            the points to try again if they had failed. None refuses the results of that version.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     version = "2"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def changed_since(self, version, batch):
        ...         # Version 1 rounded small probabilities to 0.
        ...         return {"stockout": batch["spares"] > 50} if version == "1" else None
        >>> import numpy as np
        >>> Spares().changed_since("1", sojourn.Batch(2, {"spares": np.array([3, 60])}, {}, "h"))
        {'stockout': array([False,  True])}
        """
        return None

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        """Draw the model's own figures of one point, for the report.

        Parameters
        ----------
        design : Batch
            The first optimum, or without a search the first grid point, as a batch of one point.

        Returns
        -------
        sequence of mapping
            Plotly figures, as dicts with ``data`` and ``layout``. Users' text in them must be HTML-escaped.

        Examples
        --------
        >>> import sojourn
        >>> class Spares(sojourn.Model):
        ...     name = "spares"
        ...     parameters = (sojourn.Parameter("spares", "In stock", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("stockout", "Probability of running out"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         return {"stockout": 0.5 ** (batch["spares"] + 1)}
        ...
        ...     def figures(self, design):
        ...         demand = [0.5 ** (count + 1) for count in range(design["spares"][0] + 1)]
        ...         return [{"data": [{"type": "bar", "y": demand}], "layout": {"title": {"text": "Demand"}}}]
        >>> page = sojourn.run({"model": Spares(), "parameters": {"spares": 3}}).report("report.html")
        >>> "[0.5,0.25,0.125,0.0625]" in page.read_text(encoding="utf-8").replace(" ", "")
        True
        """
        return ()
