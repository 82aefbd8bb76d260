"""Choosing the parts, the plan that results, and explaining a refusal."""
