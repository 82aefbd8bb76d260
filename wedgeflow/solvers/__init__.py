"""Answers without sampling: what a solver is, what it is given, and the closed forms."""
