"""`cotangent demo`: both nodes over real ROS 2, live in the terminal, and a plot at the end."""
