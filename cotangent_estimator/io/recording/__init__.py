"""Reads a recording as a stream of messages: a ROS 2 bag, a ROS 1 bag, a PX4 ULog or a table, sound or damaged."""

from .reader import Recording, Topic, open_recording

__all__ = ["Recording", "Topic", "open_recording"]
