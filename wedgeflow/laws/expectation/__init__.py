"""The mean of a payoff under a law in closed form.

``parts`` cuts a law into the ways in which a path can end, and gives each its ``variables``.
``cubature`` integrates a part, and ``total`` repeats that until the sum is accurate enough.
docs/methods/expectations.md explains the method.
"""
