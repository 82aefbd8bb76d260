"""The mean of a payoff under a law in closed form.

A mean is cut into parts, one for each way in which a path can end. ``cubature`` integrates a part
over its ``panels``, and ``total`` repeats that until the sum is accurate enough.
docs/methods/expectations.md explains the method.
"""
