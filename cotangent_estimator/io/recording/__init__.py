"""Reads a recording as a stream of messages: a ROS bag, a PX4 ULog, an ArduPilot log or a table, sound or damaged."""

from .reader import Recording, Topic, open_recording

__all__ = ["Recording", "Topic", "open_recording"]
