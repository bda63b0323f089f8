"""The points that a model is asked to evaluate, and what it can report about them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_inner_evaluator: Callable[..., dict[str, NDArray[np.float64]]]


@dataclass
class Diagnostics:
    """What a model reported on a batch, besides its outputs.

    Attributes
    ----------
    estimated : ndarray of bool
        Which points' outputs are estimates.
    failures : list of tuple
        For each call of `Batch.fail`, its mask, the questions that the mask spans, and the reason.
    infeasible : set of str
        The reasons among them that came from `Batch.mark_infeasible`.
    notes : list of str
        Remarks for the user.
    undefined : set of str
        The outputs whose NaN the model has explained.
    called : dict of str to str
        The version of each model that it has called through `Batch.evaluate`.
    """

    estimated: NDArray[np.bool_]
    failures: list[tuple[NDArray[np.bool_], tuple[str, ...], str]] = field(default_factory=list)
    infeasible: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    undefined: set[str] = field(default_factory=set)
    called: dict[str, str] = field(default_factory=dict)


class Batch:
    """Grid points for a model to evaluate: validated, in one unit of time, with defaults filled in.

    ``batch[name]`` is a number's values, ``batch.setting(name)`` is a setting's one value,
    ``name in batch`` tells whether an optional parameter was given, and ``len(batch)`` counts the
    points. Sojourn makes the batches that a model gets.

    Parameters
    ----------
    size : int
        The number of points.
    numbers : mapping of str to ndarray
        Each number's values, with one row for each point, or a single row that all share.
    settings : mapping
        Each setting's value.
    time_unit : str
        The unit of its times and rates.

    Attributes
    ----------
    time_unit : str
        The symbol of that unit, such as ``"h"``. Outputs are returned in it too.
    currency : str
        In `Model.cross_check` and `Model.figures`, the study's label for money, if it has one. Else "".

    Examples
    --------
    >>> import numpy as np
    >>> import sojourn
    >>> numbers = {"machines": np.array([10, 20]), "time": np.array([[1.0, 2.0, 4.0]])}
    >>> batch = sojourn.Batch(2, numbers, {"solver": "exact"}, "h")
    >>> len(batch), "deadline" in batch
    (2, False)
    >>> batch["machines"]
    array([10, 20])
    >>> batch["time"]
    array([[1., 2., 4.],
           [1., 2., 4.]])
    """

    def __init__(
        self, size: int, numbers: Mapping[str, NDArray[Any]], settings: Mapping[str, Any], time_unit: str
    ) -> None:
        self.time_unit = time_unit
        self.currency = ""
        self._size = size
        # A number that all points share has one row here, and is broadcast on first use.
        self._numbers = dict(numbers)
        self._broadcast: dict[str, NDArray[Any]] = {}
        self._settings = settings
        self._diagnostics = Diagnostics(estimated=np.zeros(size, dtype=bool))

    def __len__(self) -> int:
        return self._size

    def __contains__(self, name: str) -> bool:
        """Whether the parameter has a value: an optional one may have none."""
        return name in self._numbers or name in self._settings

    def __getitem__(self, name: str) -> NDArray[Any]:
        """Get a number's values, as a C-contiguous array with one row for each point.

        Integers are int64, unless they may be infinite, and all else is float64. A question has a second
        axis, in the user's order: ``batch["time"]`` has the shape (points, times).
        """
        if name not in self._broadcast:
            values = self._numbers[name]
            self._broadcast[name] = np.empty((self._size, *values.shape[1:]), values.dtype)
            self._broadcast[name][...] = values
        return self._broadcast[name]

    def setting(self, name: str) -> Any:
        """Get the value of a setting, which all points of the batch share.

        Parameters
        ----------
        name : str
            A parameter that is a choice, a flag, a text or a loaded structure.

        Returns
        -------
        object
            A `str`, a `bool`, or what the parameter's ``load`` returned.

        Examples
        --------
        >>> import sojourn
        >>> sojourn.Batch(2, {}, {"solver": "exact"}, "h").setting("solver")
        'exact'
        """
        return self._settings[name]

    def distinct(self, *names: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Find the points that differ in some numbers, so that a costly solve runs once for each.

        Parameters
        ----------
        *names : str
            The numbers that the solve depends on.

        Returns
        -------
        first : ndarray of int
            One point for each distinct combination of their values.
        inverse : ndarray of int
            For each point, the index of its combination in `first`, as in `numpy.unique`.

        Examples
        --------
        Prices need not repeat a solve:

        >>> import numpy as np
        >>> import sojourn
        >>> numbers = {"machines": np.array([10, 10, 20]), "price": np.array([1.0, 2.0, 1.0])}
        >>> batch = sojourn.Batch(3, numbers, {}, "h")
        >>> first, inverse = batch.distinct("machines")
        >>> solved = batch["machines"][first] ** 2
        >>> solved
        array([100, 400])
        >>> solved[inverse] * batch["price"]
        array([100., 200., 400.])
        """
        varying = [
            self._numbers[name].reshape(self._size, -1) for name in names if len(self._numbers[name]) > 1
        ]
        if not varying:
            return np.zeros(1, np.intp), np.zeros(self._size, np.intp)
        _, first, inverse = np.unique(np.hstack(varying), axis=0, return_index=True, return_inverse=True)
        return first, inverse.ravel()

    def evaluate(
        self, model: Any, /, outputs: str | Sequence[str], **columns: Any
    ) -> dict[str, NDArray[np.float64]]:
        """Evaluate another model at every point of this batch, once for each distinct set of its inputs.

        Its estimates, failures and notes become this batch's, and its version is stored with the result. A
        value whose numerical error exceeds a millionth counts as an estimate, unless its ``<name>_error``
        is among `outputs`.

        Parameters
        ----------
        model : str or Model
            The name of a model, or a model itself.
        outputs : str or sequence of str
            The outputs to compute.
        **columns
            Its parameters, in this batch's unit of time. A number is one value, which may be a text with a
            unit, or an array with one for each point. A question may have a second axis, as
            ``batch["time"]`` has. A setting is one value; a structure is a mapping, or what `setting` gave.

        Returns
        -------
        dict of str to ndarray
            Each output, with an axis of points, and one for each of its questions that was given with a
            second axis. It is NaN where a point failed.

        Examples
        --------
        >>> import sojourn
        >>> class Zones(sojourn.Model):
        ...     name = "zones"
        ...     parameters = (sojourn.Parameter("spares", "In each of 4 zones", type=int, at_least=0),)
        ...     outputs = (sojourn.Output("suffice", "Probability that no zone is out of spares"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         zone = batch.evaluate(
        ...             "repair_modes", ["prob_exceed"],
        ...             machines=256, devices=256, mtbf="22 d", mttr="1 d", level=batch["spares"],
        ...         )
        ...         return {"suffice": (1 - zone["prob_exceed"]) ** 4}
        >>> sojourn.evaluate(Zones(), spares=[15, 20]).suffice.values.round(2)
        array([0.67, 0.98])
        """
        return _inner_evaluator(self, model, outputs, columns)

    def fail(self, where: ArrayLike, reason: str, questions: Sequence[str] = ()) -> None:
        """Mark points that have no answer. Their outputs become NaN, and the other points go on.

        Parameters
        ----------
        where : array_like of bool
            A mask over the points, with one more axis for each of `questions`.
        reason : str
            The cause and the suggested fix. It is stored with the result.
        questions : sequence of str, optional
            The questions along which the mask varies, where only some of their values fail.

        See Also
        --------
        mark_infeasible : For a design that has no answer because it cannot work.
        undefined : Explain a NaN in one output, and keep the point's others.

        Examples
        --------
        >>> import sojourn
        >>> class Queue(sojourn.Model):
        ...     name = "queue"
        ...     parameters = (sojourn.Parameter("load", "Arrival rate over service rate"),)
        ...     outputs = (sojourn.Output("length", "Mean number of jobs"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         load = batch["load"]
        ...         batch.fail(load >= 1, "the queue is unstable")
        ...         return {"length": load / (1 - load)}
        >>> result = sojourn.run({"model": Queue(), "parameters": {"load": [0.5, 2]}})
        >>> result.grid.length.values, result.failures
        (array([ 1., nan]), {'the queue is unstable': 1})
        """
        mask = np.asarray(where, dtype=bool)
        if mask.any():
            shape = (self._size, *(self._numbers[name].shape[1] for name in questions))
            self._diagnostics.failures.append((np.broadcast_to(mask, shape), tuple(questions), reason))

    def mark_infeasible(self, where: ArrayLike, reason: str, questions: Sequence[str] = ()) -> None:
        """Mark points that have no answer because the design cannot work, such as an overloaded queue.

        In a plain grid this is `fail`. To a search such a candidate is infeasible and has not failed, so
        the optimum among the others can be proven.

        Parameters
        ----------
        where : array_like of bool
            A mask over the points, with one more axis for each of `questions`.
        reason : str
            Why the design cannot work. It is stored with the result.
        questions : sequence of str, optional
            The questions along which the mask varies.

        Examples
        --------
        >>> import sojourn
        >>> class Queue(sojourn.Model):
        ...     name = "queue"
        ...     parameters = (sojourn.Parameter("speed", "Service rate over arrival rate"),)
        ...     outputs = (sojourn.Output("length", "Mean number of jobs"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         batch.mark_infeasible(batch["speed"] <= 1, "the queue is overloaded")
        ...         return {"length": 1 / (batch["speed"] - 1)}
        >>> search = {"minimize": "speed + length", "over": {"speed": [0.5, 2, 4]}}
        >>> best = sojourn.run({"model": Queue(), "optimize": search}).best
        >>> best.speed.item(), best.proven.item()
        (2.0, True)
        """
        self.fail(where, reason, questions)
        self._diagnostics.infeasible.add(reason)

    def undefined(self, outputs: Iterable[str], reason: str) -> None:
        """Explain why some outputs are NaN at some points. An unexplained NaN fails its point.

        Parameters
        ----------
        outputs : iterable of str
            The outputs that may be NaN in this batch.
        reason : str
            Why. It becomes a note of the result.

        Examples
        --------
        >>> import numpy as np
        >>> import sojourn
        >>> class Queue(sojourn.Model):
        ...     name = "queue"
        ...     parameters = (sojourn.Parameter("load", "Arrival rate over service rate"),)
        ...     outputs = (sojourn.Output("length", "Mean number of jobs"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         load = batch["load"]
        ...         batch.undefined(["length"], "An unstable queue has no mean length.")
        ...         return {"length": np.where(load < 1, load / (1 - load), np.nan)}
        >>> result = sojourn.run({"model": Queue(), "parameters": {"load": [0.5, 2]}})
        >>> result.grid.length.values, result.failures
        (array([ 1., nan]), {})
        """
        self._diagnostics.undefined.update(outputs)
        self.note(reason)

    def note(self, text: str) -> None:
        """Tell the user something about these results.

        Parameters
        ----------
        text : str
            A sentence. It is given as a warning, stored, and shown in the report. Equal texts count once.

        Examples
        --------
        >>> import sojourn
        >>> class Queue(sojourn.Model):
        ...     name = "queue"
        ...     parameters = (sojourn.Parameter("load", "Arrival rate over service rate"),)
        ...     outputs = (sojourn.Output("length", "Mean number of jobs"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         load = batch["load"]
        ...         if (load > 0.9).any():
        ...             batch.note("Near saturation the mean is very sensitive to the load.")
        ...         return {"length": load / (1 - load)}
        >>> sojourn.run({"model": Queue(), "parameters": {"load": 0.95}}).notes
        ['Near saturation the mean is very sensitive to the load.']
        """
        self._diagnostics.notes.append(text)

    def mark_estimated(self, where: ArrayLike = True) -> None:
        """Mark points whose outputs are estimates. A search among them never calls its optimum proven.

        Parameters
        ----------
        where : array_like of bool, default True
            A mask over the points.

        Examples
        --------
        >>> import sojourn
        >>> class Queue(sojourn.Model):
        ...     name = "queue"
        ...     parameters = (sojourn.Parameter("load", "Arrival rate over service rate"),)
        ...     outputs = (sojourn.Output("length", "Mean number of jobs"),)
        ...
        ...     def evaluate(self, batch, outputs):
        ...         load = batch["load"]
        ...         batch.mark_estimated(load < 0.1)
        ...         return {"length": load / (1 - load)}
        >>> search = {"minimize": "length", "over": {"load": [0.05, 0.5]}}
        >>> bool(sojourn.run({"model": Queue(), "optimize": search}).best.proven)
        False
        """
        self._diagnostics.estimated |= np.asarray(where, dtype=bool)


def register_inner_evaluator(evaluator: Callable[..., dict[str, NDArray[np.float64]]]) -> None:
    """Give `Batch.evaluate` its implementation, which needs the models, as they need this module."""
    global _inner_evaluator
    _inner_evaluator = evaluator


def contents_of(batch: Batch) -> tuple[Mapping[str, NDArray[Any]], Mapping[str, Any]]:
    """For the core: a batch's numbers, before they are broadcast, and its settings."""
    return batch._numbers, batch._settings


def diagnostics_of(batch: Batch) -> Diagnostics:
    """For the core to read after `evaluate`. It is no method, so that it stays out of the plugin API."""
    return batch._diagnostics
