"""One description of the package for colcon and pip alike."""

import sys
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "cotangent_estimator"
MANIFEST = ElementTree.parse(Path(__file__).resolve().with_name("package.xml"))

REQUIREMENTS = [
    'backports.zstd; python_version < "3.14"',
    "lz4",
    "matplotlib>=3.5",
    "mcap>=1.2.1",
    "numba>=0.55,!=0.58.0",
    "numpy>=1.21",
    "orjson>=3.9",
    "pandas>=1.3",
    "pymavlink>=2.4.50",
    "pyulog>=1.0",
    "PyYAML>=5.4",
    "rich>=11",
    "rosbags>=0.11.9",
    "scipy>=1.8",
    "transforms3d>=0.4.2",
    "urdf-parser-py",
]

# colcon runs `setup.py install` or `develop`, where pip builds a wheel. After colcon the dependencies
# are those of package.xml. Were pip's recorded too, an executable would refuse to start without
# rosbags as soon as any library imported pkg_resources.
UNDER_COLCON = not {"install", "develop"}.isdisjoint(sys.argv)

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=" ".join(MANIFEST.findtext("description").split()),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    install_requires=[] if UNDER_COLCON else REQUIREMENTS,
    extras_require={"test": ["pytest", "hypothesis"]},  # this is how `colcon test` chooses pytest
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["*.yaml", "*.css", "*.html", "py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", sorted(glob("config/*.yaml"))),
        (f"share/{NAME}/launch", sorted(glob("launch/*.py"))),
        (f"share/{NAME}/rviz", sorted(glob("rviz/*.rviz"))),
        (f"lib/{NAME}", sorted(glob("scripts/ros2_run/*"))),
    ],
    entry_points={
        "console_scripts": [
            f"cotangent = {NAME}.cli.main:main",
            f"estimator_node = {NAME}.nodes.main:estimator",
            f"imu_filter_node = {NAME}.nodes.main:imu_filter",
            f"simulator_node = {NAME}.nodes.main:simulator",
        ],
    },
    zip_safe=False,
)
