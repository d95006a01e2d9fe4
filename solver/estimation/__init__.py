"""From looks to an estimate: which to believe, and what the estimators make of them.

Start at `estimator.py`.
"""
