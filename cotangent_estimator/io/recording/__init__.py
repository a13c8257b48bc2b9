"""Reads a recording as a stream of messages: a ROS 2 bag, a ROS 1 bag or a PX4 ULog, sound or damaged."""

from .reader import Recording, Topic, open_recording

__all__ = ["Recording", "Topic", "open_recording"]
