"""The derivatives of a trial's log-likelihood.

They are kept in tables with a column for each trial. The first two rows are always the
log-likelihood itself and its derivative in the time.
"""
