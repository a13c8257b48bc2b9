"""Replay, metrics, comparison, tuning and reports."""
