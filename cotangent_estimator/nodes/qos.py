"""ROS's `qos_overrides.TOPIC.ENTITY.POLICY` parameters.

rclpy's `qos_overriding_options` reads rclpy's copy of the parameters, in which an override may have lost, names no
key in its errors, and says nothing of a key that it does not use.
"""

import logging
from collections.abc import Mapping
from copy import copy
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, LivelinessPolicy, QoSProfile, ReliabilityPolicy

from ..core.errors import UserError

log = logging.getLogger(__name__)

PREFIX = "qos_overrides."
_CHOICES = {
    "reliability": ReliabilityPolicy,
    "durability": DurabilityPolicy,
    "history": HistoryPolicy,
    "liveliness": LivelinessPolicy,
}
_DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")  # ns
_POLICIES = ("depth", *_CHOICES, *_DURATIONS)


def _value(name: str, policy: str, value: Any) -> Any:
    if policy in _CHOICES:
        choices = {word.lower(): item for word, item in _CHOICES[policy].__members__.items()}
        choices = {word: item for word, item in choices.items() if word != "unknown" and not word.startswith("rmw_")}
        if str(value).lower() not in choices:
            raise UserError(f"{name}: is {value!r}; give one of {', '.join(choices)}")
        return choices[value.lower()]
    if type(value) is not int or not 0 <= value < (2**31 if policy == "depth" else 2**63):
        raise UserError(f"{name}: is {value!r}; give a whole number of {'messages' if policy == 'depth' else 'ns'}")
    return value if policy == "depth" else Duration(nanoseconds=value)


def overridden(node: Node, overrides: Mapping[str, Any], entity: str, topic: str, profile: Any) -> Any:
    """The profile, or depth, of a "publisher" or a "subscription". Each key that it takes is declared."""
    if not overrides:
        return profile
    profile = QoSProfile(depth=profile) if isinstance(profile, int) else copy(profile)
    for policy in _POLICIES:
        name = f"{PREFIX}{node.resolve_topic_name(topic)}.{entity}.{policy}"
        if name in overrides:
            setattr(profile, policy, _value(name, policy, overrides[name]))
            if not node.has_parameter(name):
                descriptor = ParameterDescriptor(description=f"The {entity}'s {policy}.", read_only=True)
                node.declare_parameter(name, overrides[name], descriptor, ignore_override=True)
    return profile


def warn_of_unused(node: Any) -> None:
    """Once the node has made all its topics."""
    for name in node.qos_overrides:
        if not node.has_parameter(name):
            log.warning(
                "%s: is ignored; write %sTOPIC.publisher.POLICY or .subscription.POLICY, with the full name of an "
                "input or an output, and one of %s", name, PREFIX, ", ".join(_POLICIES),
            )  # fmt: skip
