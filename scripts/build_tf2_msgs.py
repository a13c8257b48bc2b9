"""Builds `tf2_msgs/TFMessage` into the venv that runs this, since the ROS wheels have none and the tests need it.

A type is known by its name and its fields, so this one is heard by any ROS 2.
"""

import re
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

FILES = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "package.xml": """<package format="3">
  <name>tf2_msgs</name><version>0.0.0</version><description>TFMessage alone.</description>
  <maintainer email="nobody@example.org">nobody</maintainer><license>Apache-2.0</license>
  <depend>geometry_msgs</depend><member_of_group>rosidl_interface_packages</member_of_group>
</package>
""",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
}


def point_exports_at_our_headers():
    """The wheels' cmake files name the Python that built them."""
    ours = f'"{sysconfig.get_path("include")};{np.get_include()}"'
    for file in Path(sys.prefix).glob("share/*/cmake/export_*__rosidl_generator_pyExport.cmake"):
        file.write_text(re.sub(r'"/opt/python/[^"]*"', ours, file.read_text()))


def cmake(*arguments):
    done = subprocess.run(["cmake", *map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)


def main():
    point_exports_at_our_headers()
    with TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        places = {"CMAKE_PREFIX_PATH": sys.prefix, "CMAKE_INSTALL_PREFIX": sys.prefix}
        options = [f"-D{name}={value}" for name, value in (places | {"Python3_EXECUTABLE": sys.executable}).items()]
        cmake("-S", folder, "-B", Path(folder, "build"), "-DBUILD_TESTING=OFF", *options)
        cmake("--build", Path(folder, "build"), "--parallel", 2, "--target", "install")


if __name__ == "__main__":
    main()
