"""Queueing networks for wedgeflow: from rates and routing to a reflected Brownian motion."""

from wedgeflow_queues._network import Network

__all__ = ["Network"]
