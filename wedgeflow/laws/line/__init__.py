"""Brownian motion with drift on a half-line or in an interval, whose ends absorb or reflect.

``half`` and ``interval`` are the two groups. An interval takes its law from ``images`` at early
times and from ``modes`` at late ones. docs/methods/lines.md has the formulas.
"""
