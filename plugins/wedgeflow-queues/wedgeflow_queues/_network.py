"""An open network of single-server stations."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow_queues import _traffic
from wedgeflow_queues._input import Array, arrays, stations

_FULL_LOAD = 1 - 1e-12  # a load of 1 may come out of the traffic equations just below it


@attrs.frozen(init=False, repr=False)
class Network:
    """An open network of single-server stations, and the Brownian model of its queue lengths.

    The model is the heavy-traffic approximation, so it is most accurate when the stations are busy.
    Stations are numbered from 0. In place of a sequence, you can give one number for all stations.

    Parameters
    ----------
    arrivals : array_like
        The rate of arrivals from outside, at each station.
    services : array_like
        The rate at which each station serves while it is busy.
    routing : array_like, shape (d, d), optional
        Entry i, j is the probability of going to station j after a service at station i. If a row
        adds up to less than 1, the rest is the probability of leaving the network. By default,
        every customer leaves after one service.
    arrival_scv, service_scv : array_like, optional
        The squared coefficients of variation of the times between outside arrivals, and of the
        service times. They are 1 for exponential times, and 0 for fixed ones.
    buffers : array_like, optional
        The most customers that each station can hold, with ``inf`` or None for no limit. A customer
        who arrives at a full station is lost.

    Examples
    --------
    >>> line = Network([1, 0], [1.25, 1.1], [[0, 1], [0, 0]])
    >>> line.load.round(3).tolist(), line.steady_state().mean().round(9).tolist()
    ([0.8, 0.909], [4.0, 10.0])
    """

    arrivals: tuple[float, ...]
    services: tuple[float, ...]
    routing: tuple[tuple[float, ...], ...] | None
    arrival_scv: tuple[float, ...]
    service_scv: tuple[float, ...]
    buffers: tuple[float, ...] | None

    def __init__(
        self,
        arrivals: ArrayLike,
        services: ArrayLike,
        routing: ArrayLike | None = None,
        *,
        arrival_scv: ArrayLike = 1,
        service_scv: ArrayLike = 1,
        buffers: ArrayLike | None = None,
    ) -> None:
        given = {"arrivals": arrivals, "services": services}
        given |= {"arrival_scv": arrival_scv, "service_scv": service_scv}
        optional = {"routing": routing, "buffers": buffers}
        found = arrays(given | {name: each for name, each in optional.items() if each is not None})
        for field in attrs.fields(Network):
            value = _tuples(found[field.name]) if field.name in found else None
            object.__setattr__(self, field.name, value)
        _traffic.check_flows(found["arrivals"], self._routing)
        _ = self.process  # so that bad input is refused now

    def __repr__(self) -> str:
        lines = (
            f"    {name}={value!r},\n"
            for name, value in attrs.asdict(self, recurse=False).items()
            if value is not None and not (name.endswith("scv") and set(value) == {1})
        )
        return f"Network(\n{''.join(lines)})  # loads {', '.join(f'{v:.3g}' for v in self.load)}"

    @property
    def throughput(self) -> Array:
        """The rate of services at each station: the rate offered to it, or its capacity if lower.

        This solves the traffic equations, so it ignores the random losses at a full buffer. Those
        are given by the ``local_time_rate`` of the `steady_state`.
        """
        return _traffic.throughput(np.array(self.arrivals), np.array(self.services), self._routing)

    @property
    def load(self) -> Array:
        """The rate of work offered to each station, divided by its capacity. It may exceed 1."""
        return np.asarray((self.arrivals + self.throughput @ self._routing) / self.services)

    @property
    def domain(self) -> wf.Box:
        """The box of queue lengths. Station i is empty on side i, and full on side d + i."""
        return wf.Box(np.zeros(len(self.arrivals)), self.buffers)

    @cached_property
    def process(self) -> wf.Reflected:
        """The reflected Brownian motion that models the queue lengths.

        The local time on side i counts the services that station i misses while it is idle. With
        ``buffers``, the local time on side d + i counts the customers that it loses.
        """
        arrivals, routing = np.array(self.arrivals), self._routing
        scvs = np.array(self.arrival_scv), np.array(self.service_scv)
        covariance = _traffic.covariance(arrivals, self.throughput, routing, *scvs)
        identity = np.eye(len(arrivals))
        idling = identity - routing.T
        # An idle station starves those after it, but a loss is felt only where it happens.
        pushes = idling if self.buffers is None else np.hstack([idling, 0 - identity])
        motion = wf.BrownianMotion(arrivals - idling @ self.services, covariance)
        return wf.Reflected(motion, directions=pushes)

    def steady_state(self, **options: Any) -> wf.StationaryLaw:
        """The stationary law of the queue lengths.

        There is a formula for one station. Without buffers, there is also one for two stations and
        for Jackson networks. For any other network, name a solver: ``"fem"`` for two stations, or
        ``"long-run"`` for any number.

        Parameters
        ----------
        **options
            ``solver`` and ``rtol``, as in `wedgeflow.StationaryLaw`.

        Returns
        -------
        StationaryLaw

        Examples
        --------
        >>> Network(1, 1, buffers=10).steady_state().local_time_rate.round(9).tolist()
        [0.1, 0.1]
        """
        if unknown := [name for name in options if name not in ("solver", "rtol")]:
            raise TypeError(
                f"steady_state takes only solver and rtol; got {unknown[0]}. Other options "
                'go to the solver, as in solver=wf.LongRun(rng=0, sampler="numba").'
            )
        load = self.load
        if (overloaded := (load >= _FULL_LOAD) & np.isinf(self.buffers or np.inf)).any():
            loads = " and ".join(f"{each:.6g}" for each in load[overloaded])
            raise ValueError(
                f"There is no steady state, since the load is 1 or more at {stations(overloaded)} "
                f"({loads}), with no limit on the queue. Raise the service rate there, or set a "
                "limit with buffers=."
            )
        model = wf.Model(self.domain, self.process)
        if options.get("solver") is None and wf.ClosedForms().objection(model):
            raise ValueError(f"This network's steady state has no formula. {self._advice}")
        return wf.StationaryLaw(self.domain, self.process, **options)

    @property
    def _routing(self) -> Array:
        return np.array(self.routing) if self.routing else np.zeros((len(self.arrivals),) * 2)

    @property
    def _advice(self) -> str:
        if len(self.arrivals) > 2:
            return 'Pass solver="long-run", or solver=wf.LongRun(rng=0) for reproducible answers.'
        return 'Pass solver="fem", which the plugin wedgeflow-fem provides.'


def _tuples(array: Array) -> tuple[Any, ...]:
    return tuple(map(_tuples, array)) if array.ndim > 1 else tuple(array.tolist())
